// Arguments: tape directory, upstream URL, record mode.
const talkback = require('talkback/es6').default;

const [path, host, record] = process.argv.slice(2);
const server = talkback({ host, path, record, port: 0, silent: true, summary: false, allowHeaders: ['content-type'] });
server.start(function printAddress() {
  console.log(`127.0.0.1:${this.address().port}`);
});
