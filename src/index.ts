export type { JournalEntry, RequestQuery, StubInfo, TestReport, TestResult } from './admin/types.js';
export type { HookContent, HookExchange, HookRequest, HookResponse, Hooks } from './exchange/hooks/types.js';
export type { Mode } from './pipeline/modes.js';
export { ConfigurationException, NotRecordedException } from './library/exceptions.js';
export { type Cassette, start, type StartOptions, type Wsrec } from './library/start.js';
export { WSRecorder, type WSRecorderOptions } from './library/ws-recorder.js';
export type { Difference, Miss } from './matching/miss/report.js';
export type { ResponseInput as StubReply, StubInput as Stub } from './stubs/language/stub-schema.js';
