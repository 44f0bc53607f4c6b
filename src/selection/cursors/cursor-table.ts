import { copyString } from '../../exchange/caching/memoize.js';
import { decodeBase64Text } from '../../exchange/encoding/base64.js';
import { isStandalone } from '../../exchange/text/text-finder.js';
import type { RequestForm } from '../../matching/generated/request-form.js';
import { type Cursor, INITIAL_CURSOR, type TraceCursor } from '../../traces/cursor.js';
import type { StepSource } from '../../traces/library.js';
import { invertPair } from '../../traces/substitution.js';
import type { Trace } from '../../traces/trace.js';
import { listScopedKeys, UPLOAD_PREFIX } from '../../traces/variables.js';
import type { ClaimKind, Progress } from '../progress.js';

export interface ActiveCursor extends TraceCursor {
  readonly id: string;
}

/** The cursors that bind the values of a request. */
export interface Owners {
  /** The latest first. */
  readonly cursors: readonly ActiveCursor[];
  readonly kind: ClaimKind;
  /** Set if the request also contains ids that other cursors have received: all of them, to be merged. */
  readonly parts?: readonly ActiveCursor[];
}

/** A service that restarts its counter for each test issues one id to many. */
const MAX_OWNER_COUNT = 4;
/** In order of precedence. */
const CLAIM_KINDS = ['generated', 'unchanged', 'timestamp', 'issued'] as const;

/** Reads and writes the cursors of one cassette, and finds them by their live values. */
export class CursorTable {
  constructor(
    private readonly progress: Progress,
    private readonly cassette: string,
  ) {}

  get(id: string, source: Pick<StepSource, 'getStep'>): ActiveCursor | undefined {
    const { traceId = '', cursor } = this.progress.get('cursor', id) ?? {};
    const trace = source.getStep(traceId)?.trace;
    return trace && cursor && { id, trace, cursor };
  }

  /** Returns a cursor at the start of `trace`. It gets its id when it is first saved. */
  create(trace: Trace): ActiveCursor {
    return { id: '', trace, cursor: INITIAL_CURSOR };
  }

  /** Returns the cursor of the test that the cassette names. It starts with the bindings of the enclosing cassettes. */
  getTestCursor(trace: Trace): ActiveCursor {
    const id = getTestCursorId(this.cassette);
    const saved = this.progress.get('cursor', id);
    if (saved?.cursor) return { id, trace, cursor: saved.cursor };
    const inherited = trace.steps
      .flatMap(({ wildcards }) => wildcards)
      .flatMap(({ key, kind }) => {
        const isInherited = kind === 'generated' && !this.progress.get('flag', getTestBindingFlag(key));
        const live = isInherited ? this.progress.parent?.get('latest', key) : undefined;
        return live === undefined ? [] : [[key, live] as const];
      });
    return { id, trace, cursor: { ...INITIAL_CURSOR, bindings: Object.fromEntries(inherited) } };
  }

  save({ id, trace }: ActiveCursor, cursor: Cursor): ActiveCursor {
    const savedId = id || `${this.progress.advanceStep()} ${this.cassette}`;
    this.progress.set('cursor', savedId, { traceId: trace.id, cursor });
    return { id: savedId, trace, cursor };
  }

  /** Makes `id` an alias of `targetId`, after their histories have been merged. */
  redirect(id: string, targetId: string): void {
    this.progress.set('cursor', id, { mergedInto: targetId });
  }

  /** Routes the requests that contain the live value of `key` to the cursor `id`. */
  claim(id: string, key: string, live: string, kind: ClaimKind): void {
    if (key.startsWith(UPLOAD_PREFIX)) return;
    const [liveKey, recorded] = invertPair([key, live]);
    const previous = this.progress.get('owner', liveKey);
    if (previous?.cursorIds[0] === id && previous.recorded === recorded) return;
    const otherIds = isExclusive(kind) ? [] : (previous?.cursorIds.filter((other) => other !== id) ?? []);
    const cursorIds = [id, ...otherIds].slice(0, MAX_OWNER_COUNT);
    this.progress.set('owner', copyString(liveKey), { cursorIds, recorded, kind });
  }

  findOwners(forms: readonly RequestForm[], source: Pick<StepSource, 'getStep'>): Owners {
    const claims = this.#listCandidateKeys(forms)
      .map((key) => this.progress.get('owner', key))
      .filter((claim) => claim !== undefined);
    const getCursors = (ids: readonly string[]): ActiveCursor[] =>
      [...new Set(ids.map((id) => this.#resolveId(id)))]
        .map((id) => this.get(id, source))
        .filter((active) => active !== undefined);
    for (const kind of CLAIM_KINDS) {
      const cursors = getCursors(claims.filter((claim) => claim.kind === kind).flatMap(({ cursorIds }) => cursorIds));
      const [first] = cursors;
      if (!first) continue;
      // An id that another cursor has received belongs to a part of the same test that began separately.
      const names = isExclusive(kind) ? cursors : [first];
      const isOwn = (id: string): boolean => names.some((active) => active.id === this.#resolveId(id));
      const otherIds = claims.flatMap(({ cursorIds }) => (cursorIds.some(isOwn) ? [] : cursorIds.slice(0, 1)));
      const parts = [...names, ...getCursors(otherIds)];
      return { cursors, kind, parts: parts.length > names.length ? parts : undefined };
    }
    return { cursors: [], kind: 'issued' };
  }

  #resolveId(id: string): string {
    const { mergedInto } = this.progress.get('cursor', id) ?? {};
    return mergedInto === undefined ? id : this.#resolveId(mergedInto);
  }

  #listCandidateKeys(forms: readonly RequestForm[]): string[] {
    const keys: string[] = [];
    const searchText = (text: string): void => {
      for (const finder of this.progress.liveFinders) {
        if (text.length < finder.minLength) continue;
        for (const occurrence of finder.find(text)) if (isStandalone(text, occurrence)) keys.push(occurrence.value);
      }
    };
    for (const form of forms) {
      for (const [index, text] of form.texts.entries()) {
        if (/^\d+$/.test(text)) keys.push(...listScopedKeys(form, index));
        else if (text.length < 4) keys.push(text);
        searchText(text);
        const decoded = decodeBase64Text(text);
        if (decoded) searchText(decoded);
      }
    }
    return keys;
  }
}

/** Marks a variable that a named test has bound. No cursor inherits it, since a retry generates another value. */
export const getTestBindingFlag = (key: string): string => `bound by test ${key}`;

export const getTestCursorId = (cassette: string): string => `test ${cassette}`;

/** Whether only one test can have a value of this kind. */
export const isExclusive = (kind: ClaimKind): boolean => kind === 'generated' || kind === 'unchanged';
