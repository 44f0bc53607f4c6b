import { Body } from '../exchange/body.js';
import { HeaderList } from '../exchange/headers.js';
import { getResponseMessages, type Response, type BufferedResponse } from '../exchange/response.js';
import type { Message, ClientMessage } from '../exchange/request.js';
import { type ClassifiedRequest, toMessageRequest, type KeyedRequest, getIssuerSeed } from '../matching/matcher.js';
import { canContainSecrets } from '../redaction/detection/find-secrets.js';
import { Issuer } from '../redaction/placeholder.js';
import type { RequestContext } from '../context/request-context.js';
import { getRecordedSubstitution, hasChangedValues } from '../selection/substitutions.js';
import { substituteInRequest } from '../traces/substitution.js';
import type { RecordingSession } from './session.js';
import { CauseTracker } from './cause-tracker.js';
import { redactSavedFiles } from './redact-saved-files.js';
import type { ShadowReplay } from './traces/shadow-replay.js';

/**
 * Extracts secrets and causes from a live exchange as each part passes, whether or not the exchange is saved.
 * It cannot wait for the end, because the client may send a secret as soon as it has received it.
 */
export class ExchangeObserver {
  /** The redacted request. The response may later reveal further secrets in it. */
  readonly storedRequest: KeyedRequest;
  readonly issuer: Issuer;
  readonly causes: CauseTracker;
  /** The request or client message that issued secrets are attributed to: the latest one with credentials. */
  #credentialSource: ClassifiedRequest;
  #firstMessage: ClientMessage | undefined;
  #seed: string | undefined;

  constructor(
    private readonly context: RequestContext,
    private readonly session: Pick<RecordingSession, 'recorder' | 'sequences' | 'writes' | 'store' | 'progress'>,
    shadow?: Pick<ShadowReplay, 'entry'>,
  ) {
    this.#credentialSource = context.classified;
    this.storedRequest = session.recorder.toStoredRequest(context.keyed);
    this.issuer = new Issuer(this.storedRequest.request, () => this.#getIssuerSeed());
    context.run.redactor.trackRequest(context.keyed, this.issuer);
    // A write keeps its id, by which other files refer to it, whatever the values of its variables are.
    const id = shadow?.entry?.id;
    this.causes = new CauseTracker(session.writes, this.storedRequest, (request) =>
      id === undefined ? session.sequences.nameWrite(this.#toRecordedForm(request)) : { id, isNew: false },
    );
  }

  observeClientMessage(clientMessage: ClientMessage): void {
    const { run, request } = this.context;
    this.#firstMessage ??= clientMessage;
    if (clientMessage === 'end') return;
    const message = run.matcher.toKeyedRequest(toMessageRequest(request, clientMessage.body));
    run.redactor.learnSecrets(message);
    run.redactor.trackRequest(message, this.issuer);
    redactSavedFiles(run, this.session.store);
    if (message.secrets.some(({ location }) => location === 'field')) this.#credentialSource = message;
    this.causes.trackClientMessage(this.session.recorder.toStoredRequest(message));
  }

  observeHead({ status, headers, at }: Omit<Response, 'parts'>): void {
    this.causes.trackHead({ status, at });
    if (!this.context.request.isSafe && status < 400) this.session.sequences.noteWrite(this.storedRequest.request);
    this.#learnSecrets({ headers, body: Body.EMPTY });
  }

  /** @param body one message, or complete lines of a stream */
  observePart(body: Body): void {
    if (canContainSecrets(body, this.#credentialSource.rule)) this.#learnSecrets({ headers: HeaderList.EMPTY, body });
  }

  /** Call this for a response that is not saved. Redaction scans a saved one. */
  observeResponse(response: BufferedResponse): void {
    for (const message of getResponseMessages(response)) this.#learnSecrets(message);
  }

  #learnSecrets(message: Message): void {
    this.context.run.redactor.learnIssuedSecrets(message, this.#credentialSource, this.issuer);
  }

  /** Replaces the bound values in `keyed` by recorded ones, so that what is hashed from it is the same in each run. */
  #toRecordedForm(keyed: KeyedRequest): KeyedRequest {
    const progress = this.session.progress.get(keyed.request.cassette);
    if (!hasChangedValues(progress)) return keyed;
    const request = substituteInRequest(keyed.request, getRecordedSubstitution(progress));
    return request === keyed.request ? keyed : this.context.run.matcher.toKeyedRequest(request);
  }

  #getIssuerSeed(): string {
    if (!this.#firstMessage) return (this.#seed ??= getIssuerSeed(this.#toRecordedForm(this.storedRequest)));
    const request = this.context.request.with({ clientMessages: [this.#firstMessage] });
    return (this.#seed ??= getIssuerSeed(
      this.session.recorder.toStoredRequest(this.context.run.matcher.toKeyedRequest(request)),
    ));
  }
}
