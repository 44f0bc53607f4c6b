// The reference for launch time: reads and parses each recording in a directory, then starts the bare server.
const { readdirSync, readFileSync } = require('node:fs');

const directory = process.argv[3];
for (const name of readdirSync(directory)) JSON.parse(readFileSync(`${directory}/${name}`, 'utf8'));
require('./bare.cjs');
