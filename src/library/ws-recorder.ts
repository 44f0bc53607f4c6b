import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { PipelineOptions } from '../pipeline/options.js';
import { Pipeline } from '../pipeline/pipeline.js';
import { type Mode, MODES, parseMode } from '../pipeline/modes.js';
import type { Observer } from '../context/observer.js';
import { Body } from '../exchange/body.js';
import { getErrorCode, getErrorMessage } from '../exchange/errors.js';
import { HeaderList } from '../exchange/headers.js';
import { DEFAULT_LIMITS } from '../exchange/limits.js';
import { isBuffered, joinParts, type Response } from '../exchange/response.js';
import { type Message, Request } from '../exchange/request.js';
import { compileSelector, type Selector } from '../exchange/selectors/selector.js';
import { formatSuggestion } from '../input/value-parsers.js';
import { ConfigurationException, toPublicError, NotRecordedException } from './exceptions.js';
import { fromMessage, toMessage } from './message-codecs.js';
import { SampleDirectory } from './samples.js';

export interface WSRecorderOptions {
  /** Selects the message name of a request: an XPath, or a JSONPath for JSON messages. */
  requestMsgName: string;
  /** Selects the payload of a response. It must match in every response that is recorded or replayed. */
  replyEnvelopeBody: string;
  outputDir: string;
  /** The key selectors by message name. A request with any other name is matched on its entire content. */
  messages?: Readonly<Record<string, readonly string[]>>;
  /** The name of a message's directory, with `{0}` for the message name. Defaults to `{0}.output`. */
  outputFilename?: string;
  /** Whether to indent recording files. By default each file is one line. */
  prettyPrint?: boolean;
  /** Defaults to `TRANSPARENT`. */
  mode?: Mode;
}

const OPTION_NAMES: readonly (keyof WSRecorderOptions)[] = [
  'requestMsgName',
  'replyEnvelopeBody',
  'outputDir',
  'messages',
  'outputFilename',
  'prettyPrint',
  'mode',
];

interface CachedPipeline {
  readonly pipeline: Pipeline;
  /** The value in `saveCounts` that the pipeline's store is up to date with. */
  saveCount: number;
}

/** The number of saves by directory. It lets a recorder see another's saves without waiting for the file watcher. */
const saveCounts = new Map<string, number>();
const openPipelines = new Set<Pipeline>();

const observer: Observer = {
  isVerbose: false,
  onExchange: () => undefined,
  warn: (message) => process.emitWarning(message, 'WSRecorder'),
  onError: (message) => process.emitWarning(message, 'WSRecorder'),
};

/** Records and replays calls to a function that maps a request message to a response message. Uses no socket. */
export class WSRecorder {
  static readonly Mode = Object.freeze(Object.fromEntries(Object.keys(MODES).map((mode) => [mode, mode]))) as {
    readonly [Name in Mode]: Name;
  };

  readonly #mode: Mode;
  readonly #responseBodySelector: Selector;
  readonly #options: Omit<PipelineOptions, 'mode'>;
  readonly #samples: SampleDirectory;
  readonly #pipelines = new Map<Mode, CachedPipeline>();

  constructor(options: WSRecorderOptions) {
    const {
      requestMsgName,
      replyEnvelopeBody,
      outputDir,
      messages = {},
      outputFilename = '{0}.output',
      prettyPrint,
      mode,
    } = options;
    for (const name of Object.keys(options).filter((key) => !OPTION_NAMES.some((optionName) => optionName === key)))
      observer.warn(`The option "${name}" is not known, and has no effect. ${formatSuggestion(name, OPTION_NAMES)}`);
    this.#mode = parseModeOption(mode ?? 'TRANSPARENT');
    this.#responseBodySelector = parseSelectorOption('replyEnvelopeBody', replyEnvelopeBody);
    const parseKey = (name: string, key: unknown): string[] => {
      if (!Array.isArray(key)) throw new ConfigurationException(`messages.${name} must be a list of selectors.`);
      return key.map((selector) => parseSelectorOption(`messages.${name}`, selector).text);
    };
    if (!/^(?!\.)[^/\\:*?"<>|\0]+$/.test(outputFilename)) {
      throw new ConfigurationException(
        `outputFilename: "${outputFilename}" is not a valid directory name. Write it like "{0}.output".`,
      );
    }
    const dir = resolveOutputDirectory(outputDir);
    this.#samples = new SampleDirectory(dir, outputFilename, (message) => observer.warn(message));
    this.#options = {
      dir,
      matching: {
        operationName: parseSelectorOption('requestMsgName', requestMsgName).text,
        operations: Object.fromEntries(
          Object.entries(messages).map(([name, key]) => [name, { key: parseKey(name, key) }]),
        ),
      },
      layout: { directoryPattern: this.#samples.getDirectoryPattern(), compact: !prettyPrint },
      policies: new Map(),
      limits: DEFAULT_LIMITS,
      rewriteBodies: false,
      cassette: '',
    };
  }

  /** Wraps `fn`, whose first argument is the request. Other arguments are passed through and not used for matching. */
  decorator<Args extends unknown[], Result>(
    fn: (...args: Args) => Result,
    mode?: Mode,
  ): (...args: Args) => Promise<Awaited<Result>> {
    const effectiveMode = mode === undefined ? this.#mode : parseModeOption(mode);
    const handleCall = (message: unknown, invoke: () => unknown): Promise<unknown> =>
      this.#dispatch(effectiveMode, message, invoke);
    return async function (this: unknown, ...args): Promise<Awaited<Result>> {
      return (await handleCall(args[0], () => fn.apply(this, args))) as Awaited<Result>;
    };
  }

  /** Finalizes the recordings and releases the directory. Runs automatically when the process exits. */
  close(): void {
    for (const { pipeline } of this.#pipelines.values()) if (openPipelines.delete(pipeline)) pipeline.close();
    if (openPipelines.size === 0) process.off('exit', closePipelines);
    this.#pipelines.clear();
  }

  async #dispatch(mode: Mode, message: unknown, invoke: () => unknown): Promise<unknown> {
    if (mode === 'TRANSPARENT') return invoke();
    const request = new Request({ method: 'POST', target: '/', ...toMessage(message) });
    const { replays, saves: savePolicy } = MODES[mode];
    const { operation } = this.#openPipeline(mode).pipeline.matcher.classify(request);
    const sample = savePolicy === 'always' ? undefined : await this.#samples.findResponse(operation, request);
    // A sample counts as a recording, but an actual recording of the same request takes precedence.
    if (sample?.isExact && !replays) return invoke();
    if (!sample || !replays) return this.#handle(mode, request, invoke);
    return this.#handle('SERVE', request, invoke, {
      headers: HeaderList.EMPTY,
      body: new Body(sample.bytes, 'text/xml'),
    });
  }

  /** @param fallbackResponse the response to return on a miss */
  async #handle(mode: Mode, request: Request, invoke: () => unknown, fallbackResponse?: Message): Promise<unknown> {
    const { dir } = this.#options;
    const cached = this.#openPipeline(mode);
    const saveCount = saveCounts.get(dir) ?? 0;
    if (cached.saveCount !== saveCount) cached.pipeline.store?.refresh();
    cached.saveCount = saveCount;

    // On a live call, the caller receives the function's original value or error, not a deserialized copy.
    let liveResult: Promise<unknown> | undefined;
    const sendRequest = async (): Promise<Response> => {
      liveResult = this.#invokeAndValidate(invoke, mode);
      const { headers, body } = toMessage(await liveResult);
      return { status: 200, headers, at: 0, parts: [{ body, at: 0 }], trailers: HeaderList.EMPTY };
    };
    const upstream = { address: '', prefix: '', send: sendRequest };
    const { result, response, failure, miss } = await cached.pipeline.handle(request, upstream);
    if (result === 'recorded') {
      saveCounts.set(dir, (saveCounts.get(dir) ?? 0) + 1);
      cached.saveCount++;
    }
    const value = await liveResult;
    if (miss && fallbackResponse) return this.#decodeRecorded(fallbackResponse, request);
    if (failure) throw miss ? new NotRecordedException(failure.message, miss) : failure;
    if (liveResult || !isBuffered(response)) return value;
    return this.#decodeRecorded({ headers: response.headers, body: joinParts(response.parts) }, request);
  }

  #decodeRecorded(message: Message, request: Request): unknown {
    if (this.#responseBodySelector.select(message).length === 0)
      throw new NotRecordedException(`The recorded response has nothing at ${this.#responseBodySelector.text}.`);
    return fromMessage(message, request);
  }

  async #invokeAndValidate(invoke: () => unknown, mode: Mode): Promise<unknown> {
    const value = await invoke();
    if (MODES[mode].saves === 'never' || this.#responseBodySelector.select(toMessage(value)).length > 0) return value;
    throw new ConfigurationException(
      `replyEnvelopeBody: ${this.#responseBodySelector.text} finds nothing in the response, so it was not saved.`,
    );
  }

  /** Returns the pipeline for `mode`, creating it on first use. */
  #openPipeline(mode: Mode): CachedPipeline {
    let cached = this.#pipelines.get(mode);
    try {
      cached ??= {
        pipeline: new Pipeline({ ...this.#options, mode }, observer),
        saveCount: saveCounts.get(this.#options.dir) ?? 0,
      };
    } catch (error) {
      throw toPublicError(error);
    }
    if (openPipelines.size === 0) process.on('exit', closePipelines);
    openPipelines.add(cached.pipeline);
    this.#pipelines.set(mode, cached);
    return cached;
  }
}

function closePipelines(): void {
  for (const pipeline of openPipelines) pipeline.close();
}

function parseModeOption(mode: unknown): Mode {
  try {
    return parseMode(String(mode));
  } catch (error) {
    throw toPublicError(error);
  }
}

/** Compiles a selector option. Any text that is not JSONPath is treated as XPath, such as `count(//item)`. */
function parseSelectorOption(option: string, text: unknown): Selector {
  if (typeof text !== 'string' || !text) throw new ConfigurationException(`${option} must be an XPath or a JSONPath.`);
  try {
    return compileSelector(/^([$/]|xpath:)/.test(text) ? text : `xpath:${text}`);
  } catch (error) {
    throw new ConfigurationException(`${option}: ${getErrorMessage(error)}`);
  }
}

function resolveOutputDirectory(path: unknown): string {
  if (typeof path !== 'string' || !path) throw new ConfigurationException('outputDir must be a directory path.');
  try {
    if (statSync(path).isDirectory()) return resolve(path);
  } catch (error) {
    if (getErrorCode(error) === 'ENOENT') return resolve(path);
  }
  throw new ConfigurationException(`outputDir: ${path} is not a directory, and can't be created.`);
}
