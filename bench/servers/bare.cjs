// The reference for replay: drains the request and returns a constant response.
const body = Buffer.from(process.argv[2]);
const server = require('node:http').createServer((request, response) => {
  request
    .resume()
    .on('end', () =>
      response.writeHead(200, { 'Content-Type': 'application/json', 'Content-Length': body.length }).end(body),
    );
});
server.listen(0, '127.0.0.1', () => console.log(`127.0.0.1:${server.address().port}`));
