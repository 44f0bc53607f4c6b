import type { z } from 'zod';
import type { Mode } from '../pipeline/modes.js';
import type { Miss } from '../matching/miss/report.js';
import type { RecordingInfo } from '../store/listing/types.js';
import type { ResponseInput, StubInput } from '../stubs/language/stub-schema.js';
import type { WebhookDelivery, Scenario, ServiceInfo } from '../stubs/public-types.js';
import type { Input, journalMessage, OUTPUTS } from './schemas.js';

// Types of the admin API, shared with the library and the dashboard.

type DeepReadonly<T> = T extends Miss ? T : T extends object ? { readonly [Key in keyof T]: DeepReadonly<T[Key]> } : T;
/** Allows a string for each numeric field. */
type Query<T> = { readonly [Key in keyof T]: number extends T[Key] ? number | string : T[Key] };

export type JournalMessage = DeepReadonly<z.output<typeof journalMessage>>;
export type JournalEntry = DeepReadonly<z.output<typeof OUTPUTS.JournalEntry>>;
export type Branch = DeepReadonly<z.output<typeof OUTPUTS.Branch>>;
/** How a test ended. */
export type TestResult = Readonly<Input<'TestResult'>>;
/** The differences between a finished test and its recording. */
export type TestReport = DeepReadonly<z.output<typeof OUTPUTS.TestReport>>;
/** A scenario with all the states that stubs reference. */
export type ScenarioInfo = Scenario & { states: string[] };

/** All conditions must match. With `count`, waits for that many entries until `timeout` (default: `5s`). */
export type RequestQuery = Query<Input<'RequestQuery'>>;
type RequestFilter = Query<Input<'RequestFilter'>>;
type StubFilter = Query<Input<'StubFilter'>>;

/** The accepted formats of a mode name. */
export type ModeInput = Mode | Lowercase<Mode> | 'serve-record' | 'serve-transparent';

/** A stub's definition and origin. */
export interface StubInfo extends Omit<StubInput, 'id'> {
  readonly id: string;
  /** The file and line of the definition, or `posted` for a runtime stub. */
  readonly source: string;
  readonly cassette?: string;
  /** An ISO 8601 time. */
  readonly expires?: string;
  /** Responses queued for a stub from a file or an enclosing cassette. They are returned before the stub's own. */
  readonly queued?: Pick<StubInput, 'replies' | 'nth'>;
}

/** The operations of the admin API. Invalid input rejects with a `ConfigurationException`. */
export interface AdminOperations {
  getMode(): Promise<Mode>;
  /** Sets the mode of all cassettes. */
  setMode(mode: ModeInput): Promise<Mode>;
  getCassette(): Promise<string | null>;
  /** Sets the cassette for requests that specify none. `null` clears it. */
  setCassette(name: string | null): Promise<string | null>;
  /** Ends the cassette's test, and returns its unsent writes and its misses. While recording, saves its trace. */
  finishTest(result?: TestResult): Promise<TestReport>;

  addStub(stub: StubInput): Promise<StubInfo>;
  /** Adds all of `stubs`, or none if one is invalid. As in a file, earlier stubs take precedence. */
  addStubs(stubs: readonly StubInput[]): Promise<StubInfo[]>;
  listStubs(filter?: StubFilter): Promise<StubInfo[]>;
  getStub(id: string): Promise<StubInfo>;
  /** Creates or replaces the runtime stub `id`. */
  putStub(id: string, stub: StubInput): Promise<StubInfo>;
  removeStub(id: string): Promise<void>;
  /** Removes the runtime stubs that match `filter`, and returns their number. */
  removeStubs(filter?: StubFilter): Promise<number>;
  appendReplies(id: string, responses: ResponseInput | readonly ResponseInput[]): Promise<StubInfo>;
  /** @param call the call number, starting at 1 */
  setReply(id: string, call: number, response: ResponseInput): Promise<StubInfo>;
  /** @param json the request body that the webhook templates receive */
  sendWebhooks(id: string, json?: unknown): Promise<WebhookDelivery[]>;

  /** Returns journal entries, oldest first. */
  requests(query?: RequestQuery): Promise<JournalEntry[]>;
  /** Removes the journal entries that match `filter`, and returns their number. */
  clearRequests(filter?: RequestFilter): Promise<number>;

  scenarios(): Promise<Scenario[]>;
  getScenario(name: string): Promise<Scenario>;
  setScenario(name: string, change: Partial<Omit<Scenario, 'name'>>): Promise<Scenario>;
  getTags(): Promise<readonly string[]>;
  setTags(tags: readonly string[]): Promise<readonly string[]>;

  recordings(query?: Input<'RecordingQuery'>): Promise<RecordingInfo[]>;
  services(): Promise<ServiceInfo[]>;
}
