import { STATUS_CODES } from 'node:http';
import { BINARY_MESSAGE_TYPE, type Body } from '../../exchange/body.js';
import { getErrorMessage } from '../../exchange/errors.js';
import type { Field } from '../../exchange/field.js';
import { applyFieldChange, type FieldChange } from '../../exchange/editing/field-changes.js';
import { isEndFrameLine, isUnframed } from '../../exchange/protocols/rpc-framing.js';
import { HeaderList } from '../../exchange/headers.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import type { ResponseHead } from '../../exchange/response.js';
import { compileSelector, type Selector } from '../../exchange/selectors/selector.js';
import { toArray, toText } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath, mapWithKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { patchJsonMapping, patchRawFields } from '../grpc/patch-message.js';
import { compileHeaders } from './content.js';
import { compileStatus } from './plan.js';
import type { Status } from './statuses.js';
import type { HeadersSpec, PatchSpec } from '../language/stub-schema.js';
import { type IncomingRequest, getProtocol } from '../invocation/incoming-request.js';
import { compileJson } from '../templates/json.js';
import type { Renderer } from '../templates/scope.js';

const HEADER_PREFIX = 'header:';

interface BodyEdit {
  readonly selector: Selector;
  readonly change: FieldChange;
  /** For a JSONPath that ends in `.name`: the selector of the parent object, to which the field can be added. */
  readonly parent?: { readonly selector: Selector; readonly name: string };
}

/** A stub's `patch`, rendered for one call. */
export interface PatchChanges {
  readonly status: Status | undefined;
  readonly headers: HeaderList;
  readonly removedHeaders: readonly string[];
  readonly edits: readonly BodyEdit[];
}

export function compilePatch({ status, set = {}, remove }: PatchSpec, context: CompileContext): Renderer<PatchChanges> {
  if (status === undefined && Object.keys(set).length + toArray(remove).length === 0)
    throwUsageError('a patch needs "status", "set" or "remove"');
  const renderStatus = withKeyPath('status', () => compileStatus(status, context));
  const setRenderers = Object.entries(set).map(([text, value]) =>
    withKeyPath(['set', text], () => compileSet(text, value, context)),
  );
  const removedSelectors = withKeyPath('remove', () =>
    mapWithKeyPath(remove, (text) => compileResponseSelector(text, context)),
  );
  const isHeader = ({ text }: Selector): boolean => text.startsWith(HEADER_PREFIX);
  const removedHeaders = removedSelectors
    .filter(isHeader)
    .map(({ text }) => text.slice(HEADER_PREFIX.length).toLowerCase());
  const removals = removedSelectors
    .filter((selector) => !isHeader(selector))
    .map((selector): BodyEdit => ({ selector, change: { kind: 'remove' } }));
  return (scope) => {
    const assignments = setRenderers.map((render) => render(scope));
    return {
      status: renderStatus?.(scope),
      headers: HeaderList.from(
        assignments.flatMap((assignment) => (assignment instanceof HeaderList ? assignment.entries() : [])),
      ),
      removedHeaders,
      edits: [
        ...assignments.flatMap((assignment) => (assignment instanceof HeaderList ? [] : assignment)),
        ...removals,
      ],
    };
  };
}

function compileSet(text: string, value: unknown, context: CompileContext): Renderer<HeaderList | BodyEdit> {
  const selector = compileResponseSelector(text, context);
  if (text.startsWith(HEADER_PREFIX)) {
    if (toArray(value).some((item) => typeof item === 'object'))
      throwUsageError('a header value must be a string or a list of strings');
    return compileHeaders({ [text.slice(HEADER_PREFIX.length)]: value } as HeadersSpec, context);
  }
  const renderValue = compileJson(value, context);
  const [, parentPath, name] = /^(\$.*?)(?<!\.)\.(\w+)$/.exec(text) ?? [];
  const parent = parentPath && name ? { selector: compileSelector(parentPath), name } : undefined;
  return (scope) => ({ selector, parent, change: { kind: 'set', value: renderValue(scope) } });
}

function compileResponseSelector(text: string, { namespaces }: CompileContext): Selector {
  const selector = compileSelector(text, namespaces);
  if (/^header:(content-(length|encoding)|transfer-encoding)$/i.test(text))
    throwUsageError('wsrec sets this header itself');
  if (/^(method|path|query:|cookie:)/.test(text))
    throwUsageError(`"${text}" can't be patched: write $.json.path, //xml/path, header:NAME, form:NAME or body`);
  return selector;
}

/** Applies a patch to one response, part by part, and tracks which of its selectors have matched. */
export class Patch {
  readonly #matchedEdits = new Set<BodyEdit>();
  readonly #isGrpc: boolean;
  /** Whether any part was binary, which explains why a selector didn't match. */
  #isOpaque = false;

  /** @param wrapError adds the stub's id and source to an error */
  constructor(
    readonly id: string,
    private readonly changes: PatchChanges,
    private readonly incoming: IncomingRequest,
    readonly wrapError: (error: unknown) => unknown,
  ) {
    this.#isGrpc = getProtocol(incoming.request) === 'grpc';
  }

  get editsBody(): boolean {
    return this.changes.edits.length > 0;
  }

  applyToHead({ status, statusText, headers }: ResponseHead): ResponseHead {
    const { status: newStatus, headers: addedHeaders, removedHeaders } = this.changes;
    const missingHeader = removedHeaders.find((name) => !headers.has(name));
    if (missingHeader) throwUsageError(`its patch found no ${HEADER_PREFIX}${missingHeader} in the response.`);
    if (newStatus && status === 101) throwUsageError("its patch can't change the status of a WebSocket.");
    const patchedHeaders = this.applyToTrailers(headers.without(...removedHeaders).withAll(addedHeaders));
    const finalHeaders = new HeaderList([...patchedHeaders.raw, 'x-wsrec-patch', this.id]);
    return newStatus && !this.#isGrpc
      ? { status: newStatus.http, statusText: STATUS_CODES[newStatus.http], headers: finalHeaders }
      : { status, statusText, headers: finalHeaders };
  }

  /** Replaces the gRPC status, which is in the trailers or, for a response with no messages, in the headers. */
  applyToTrailers(trailers: HeaderList): HeaderList {
    const code = this.#isGrpc ? this.changes.status?.grpc.toString() : undefined;
    if (code === undefined || (trailers.get('grpc-status') ?? code) === code) return trailers;
    return trailers.without('grpc-message', 'grpc-status-details-bin').with('grpc-status', code);
  }

  /** Patches a buffered body, or one message of a stream. */
  applyToBody(original: Body): Body {
    this.#isOpaque ||= original.size > 0 && !original.text;
    const { grpcMethod } = this.incoming.caller;
    if (grpcMethod) {
      const isDecoded = this.#isGrpc ? original.type !== BINARY_MESSAGE_TYPE : isUnframed(original);
      if (isDecoded) return this.#patchMessages(original, grpcMethod);
    }
    let body = original;
    for (const edit of this.#getEdits('set')) body = this.#trackMatch(edit, this.#applyEdit(body, edit, false)) ?? body;
    // Each removal is first tried separately, so that an error can name its selector.
    return removeFields(
      body,
      this.#getEdits('remove').filter((edit) => this.#trackMatch(edit, this.#applyEdit(body, edit, false))),
    );
  }

  /** Throws if any selector has matched in none of the bodies passed to `applyToBody`. */
  assertAllMatched(): void {
    const unmatchedEdit = this.changes.edits.find((edit) => !this.#matchedEdits.has(edit));
    const hint = this.#isGrpc ? ' For gRPC it needs a schema: pass --proto.' : " The body isn't text that wsrec reads.";
    if (unmatchedEdit)
      throwUsageError(
        `its patch found no ${unmatchedEdit.selector.text} in the response.${this.#isOpaque ? hint : ''}`,
      );
  }

  #getEdits(kind: 'set' | 'remove'): BodyEdit[] {
    return this.changes.edits.filter(({ change }) => change.kind === kind);
  }

  #trackMatch<T>(edit: BodyEdit, result: T | undefined): T | undefined {
    if (result !== undefined) this.#matchedEdits.add(edit);
    return result;
  }

  /** A decoded gRPC body is one message. A decoded gRPC-Web or Connect body has one message per line. */
  #patchMessages(body: Body, method: Method): Body {
    if (!this.editsBody) return body;
    const text = body.bytes.toString();
    const lines = this.#isGrpc ? [text] : text.split('\n');
    try {
      const patchedText = lines
        .map((line) => (line && !isEndFrameLine(line) ? this.#patchMessage(line, method) : line))
        .join('\n');
      return patchedText === text ? body : body.with(Buffer.from(patchedText));
    } catch (error) {
      return throwUsageError(`its patch doesn't match the schema: ${getErrorMessage(error).trim()}`);
    }
  }

  /** The JSON mapping includes fields with default values. They can be set, but removing one is not a match. */
  #patchMessage(original: string, method: Method): string {
    let json = original;
    const tryEdit = (patchRepresentation: typeof patchJsonMapping, edit: BodyEdit): string | undefined =>
      patchRepresentation(method, json, (message) => this.#applyEdit(message, edit, true));
    for (const edit of this.#getEdits('set'))
      json = this.#trackMatch(edit, tryEdit(patchJsonMapping, edit) ?? tryEdit(patchRawFields, edit)) ?? json;

    const removals = this.#getEdits('remove');
    if (removals.length === 0) return json;
    const unchangedJson = patchJsonMapping(method, json, (message) => message);
    const rawRemovals = removals.filter((edit) => tryEdit(patchRawFields, edit));
    const mappedRemovals = removals.filter(
      (edit) => !rawRemovals.includes(edit) && (tryEdit(patchJsonMapping, edit) ?? unchangedJson) !== unchangedJson,
    );
    for (const edit of [...rawRemovals, ...mappedRemovals]) this.#matchedEdits.add(edit);
    if (mappedRemovals.length > 0)
      json = patchJsonMapping(method, json, (message) => removeFields(message, mappedRemovals)) ?? json;
    return rawRemovals.length > 0
      ? (patchRawFields(method, json, (message) => removeFields(message, rawRemovals)) ?? json)
      : json;
  }

  /** Returns `undefined` if the selector matches nothing. */
  #applyEdit(body: Body, { selector, parent, change }: BodyEdit, isProtobuf: boolean): Body | undefined {
    const message = { headers: HeaderList.EMPTY, body };
    let fields = selector.select(message);
    let effectiveChange = change;
    // Protobuf omits fields that have their default value, so a missing field is added and the schema validates it.
    if (fields.length === 0 && isProtobuf && parent && change.kind === 'set') {
      fields = parent.selector.select(message).filter(({ kind }) => kind === 'object');
      effectiveChange = { kind: 'add', name: parent.name, value: change.value };
    }
    if (fields.length === 0 || body.type === BINARY_MESSAGE_TYPE) return undefined;
    if (selector.text === 'body') return body.with(Buffer.from(change.kind === 'remove' ? '' : toText(change.value)));
    try {
      const patchedBody = applyFieldChange(body, new Set(fields), effectiveChange);
      return patchedBody !== body || isInBody(body, fields)
        ? patchedBody
        : throwUsageError('it is a computed value, not a field');
    } catch (error) {
      return throwUsageError(`its patch can't change ${selector.text}: ${getErrorMessage(error)}.`);
    }
  }
}

/** Evaluates all selectors against the same body, since removing `$[0]` first would change what `$[1]` selects. */
function removeFields(body: Body, removals: readonly BodyEdit[]): Body {
  if (removals.some(({ selector }) => selector.text === 'body')) return body.with(Buffer.alloc(0));
  const fields = removals.flatMap(({ selector }) => selector.select({ headers: HeaderList.EMPTY, body }));
  return fields.length > 0 ? applyFieldChange(body, new Set(fields), { kind: 'remove' }) : body;
}

/** Whether the first of the fields is part of the body. The result of an XPath such as `count(//a)` is not. */
function isInBody({ document: { root } }: Body, [field]: readonly Field[]): boolean {
  let isPresent = false;
  root.walk((candidate) => (isPresent ||= candidate === field));
  return isPresent;
}
