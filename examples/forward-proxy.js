// curl keeps the service's own URL, and finds wsrec through its environment.
import { startQuoteService } from './quote-service.js';
import { recordAndReplay } from './record-and-replay.js';

const service = await startQuoteService();
await recordAndReplay({
  service,
  flags: ['--forward'],
  recordFlags: [],
  client: ['curl', '-sS', '-w', '\\n', `${service.url}/quotes/IBM`],
});
