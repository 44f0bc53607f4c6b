// A Jest suite that several projects run, each with its own INDEX.
/* global INDEX, test */
const { appendFileSync } = require('node:fs');

test.concurrent('takes done', (done) => {
  fetch(`${process.env.WSREC_URL}/ticket`)
    .then(async (response) => appendFileSync(process.env.VALUE_LOG, `${INDEX}=${await response.text()}\n`))
    .then(() => done(), done);
});
