import { Field } from './field.js';

/** These headers apply to one connection and not to the message (RFC 9110, 7.6.1). */
const HOP_BY_HOP_HEADERS = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);

export const isHeaderName = (name: string): boolean => /^[\w!#$%&'*+.^`|~-]+$/.test(name);
export const isHeaderValue = (value: string): boolean => !/[^\t\x20-\x7e\x80-\xff]/.test(value);

/** An immutable header list that preserves order, case and repeated names. Lookups take lower-case names. */
export class HeaderList {
  static readonly EMPTY = new HeaderList([]);

  #fields: readonly Field[] | undefined;

  /** @param raw alternating names and values, as in Node's `rawHeaders` */
  constructor(
    readonly raw: readonly string[],
    readonly names: readonly string[] = getLowerCaseNames(raw),
  ) {}

  static from(entries: Iterable<readonly [string, string]>): HeaderList {
    return new HeaderList([...entries].flat());
  }

  has(name: string): boolean {
    return this.names.includes(name);
  }

  /** Returns the value of `name`. The values of a repeated header are joined with commas. */
  get(name: string): string | undefined {
    const firstIndex = this.names.indexOf(name);
    if (firstIndex < 0) return undefined;
    return this.names.includes(name, firstIndex + 1) ? this.getAll(name).join(', ') : this.raw[2 * firstIndex + 1];
  }

  getAll(name: string): string[] {
    return this.raw.filter((_, i) => i % 2 === 1 && this.names[i >> 1] === name);
  }

  entries(): [string, string][] {
    return this.names.map((_, i) => [this.raw[2 * i] ?? '', this.raw[2 * i + 1] ?? '']);
  }

  /** Replaces each header's value with the result of `transform`. A result of `undefined` removes the header. */
  map(transform: (name: string, value: string, index: number) => string | undefined): HeaderList {
    const raw: string[] = [];
    const names: string[] = [];
    this.names.forEach((name, i) => {
      const value = transform(name, this.raw[2 * i + 1] ?? '', i);
      if (value === undefined) return;
      raw.push(this.raw[2 * i] ?? name, value);
      names.push(name);
    });
    return new HeaderList(raw, names);
  }

  without(...names: string[]): HeaderList {
    if (!this.names.some((name) => names.includes(name))) return this;
    return this.map((name, value) => (names.includes(name) ? undefined : value));
  }

  /** Sets `name` at the index of its first occurrence and removes any repeats, or appends it. */
  with(name: string, value: string): HeaderList {
    const lowerCaseName = name.toLowerCase();
    const firstIndex = this.names.indexOf(lowerCaseName);
    if (firstIndex < 0) return new HeaderList([...this.raw, name, value], [...this.names, lowerCaseName]);
    if (this.raw[2 * firstIndex + 1] === value && !this.names.includes(lowerCaseName, firstIndex + 1)) return this;
    return this.map((otherName, oldValue, i) => {
      if (otherName !== lowerCaseName) return oldValue;
      return i === firstIndex ? value : undefined;
    });
  }

  /** Appends the headers of `other`, and removes existing headers with the same names. */
  withAll(other: HeaderList): HeaderList {
    const { raw, names } = this.without(...other.names);
    return new HeaderList(raw.concat(other.raw), names.concat(other.names));
  }

  withoutHopByHop(): HeaderList {
    if (!this.names.some((name) => HOP_BY_HOP_HEADERS.has(name))) return this;
    const connectionOptions = this.get('connection')
      ?.toLowerCase()
      .split(/\s*,\s*/);
    return this.map((name, value) =>
      HOP_BY_HOP_HEADERS.has(name) || connectionOptions?.includes(name) ? undefined : value,
    );
  }

  /** One field per header. The children of a `Cookie` or `Set-Cookie` field are its cookies. */
  get fields(): readonly Field[] {
    return (this.#fields ??= this.names.map((name, i) => {
      const value = this.raw[2 * i + 1] ?? '';
      const field = new Field('string', name, value, 0, value.length);
      if (name === 'cookie') field.children = parseCookies(value);
      if (name === 'set-cookie') field.children = parseCookies(value.split(';', 1)[0] ?? '');
      return field;
    }));
  }
}

function getLowerCaseNames(raw: readonly string[]): string[] {
  const names: string[] = [];
  for (let i = 0; i < raw.length; i += 2) names.push((raw[i] ?? '').toLowerCase());
  return names;
}

function parseCookies(text: string): Field[] {
  const cookies: Field[] = [];
  let offset = 0;
  for (const pair of text.split(';')) {
    const equalsIndex = pair.indexOf('=');
    const rawValue = pair.slice(equalsIndex + 1).trim();
    const value = /^".*"$/.test(rawValue) ? rawValue.slice(1, -1) : rawValue;
    const start = offset + pair.indexOf(rawValue, equalsIndex + 1) + (value === rawValue ? 0 : 1);
    const name = pair.slice(0, Math.max(equalsIndex, 0)).trim();
    if (name || value) cookies.push(new Field('string', name, value, start, start + value.length));
    offset += pair.length + 1;
  }
  return cookies;
}

/** Returns the lower-case media type without parameters: `text/xml` for `Text/XML; charset=utf-8`. */
export function getMediaType(contentType: string): string {
  const end = contentType.indexOf(';');
  return (end < 0 ? contentType : contentType.slice(0, end)).trim().toLowerCase();
}

const PARAMETER = /;\s*([^\s;=]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;\s]*))/g;

/**
 * Returns the unquoted value of the parameter `name`, given in lower case, in a `Content-Type` or similar `header`.
 *
 * `util.MIMEType` is too strict for this. It drops a parameter with characters beyond Latin-1 or with spaces around
 * `=`, which would lose the names of multipart fields and files.
 */
export function getHeaderParameter(header: string, name: string): string | undefined {
  if (!header.includes(';')) return undefined;
  for (const [, key, quotedValue, token] of header.matchAll(PARAMETER)) {
    if (key?.toLowerCase() === name) return quotedValue?.replace(/\\(["\\])/g, '$1') ?? token;
  }
  return undefined;
}
