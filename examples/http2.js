// curl uses HTTP/2 with wsrec, in front of a service that supports only HTTP/1.1.
import { startQuoteService } from './quote-service.js';
import { recordAndReplay } from './record-and-replay.js';

await recordAndReplay({
  service: await startQuoteService(),
  client: ['sh', '-c', 'curl -sS --http2-prior-knowledge -w " over HTTP/%{http_version}\\n" $WSREC_URL/quotes/IBM'],
});
