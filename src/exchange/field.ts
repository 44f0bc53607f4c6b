export type FieldKind =
  /** Named children, whose order is significant only among children with the same name. */
  | 'object'
  /** Ordered children. */
  | 'array'
  | 'string'
  | 'number'
  /** `true`, `false` or `null`. */
  | 'literal'
  /** An XML element. Its children are its attributes, then its content. Text-only content is in `value` instead. */
  | 'element'
  | 'attribute'
  /** A text node in mixed XML content, or text that is not parsed further. */
  | 'text'
  /** A processing instruction or a DOCTYPE. */
  | 'instruction'
  /** A part of a multipart body. Its only child is the part's content. */
  | 'part'
  /** Unparsed content. `value` is its digest. */
  | 'bytes';

export const NO_FIELDS: readonly Field[] = [];

/**
 * A node of a parsed header, query or body. Every syntax parses into this type, so that selection, comparison and
 * redaction each have one implementation.
 */
export class Field {
  children = NO_FIELDS;
  /** Identifies the field together with `name`: an XML namespace, or a part's file name and media type. */
  qualifier = '';
  /** The XML namespace prefix in the source. */
  prefix = '';
  /** Compared instead of `value` where that is not canonical (`1.50`) or loses a distinction (`?a` and `?a=`). */
  canonicalValue: string | undefined = undefined;

  constructor(
    readonly kind: FieldKind,
    readonly name: string,
    public value: string,
    /** The range of the value in the source text, which allows replacing it without changing other bytes. */
    public start = 0,
    public end = 0,
  ) {}

  static fromChildren(kind: FieldKind, name: string, children: readonly Field[]): Field {
    const field = new Field(kind, name, '');
    field.children = children;
    return field;
  }

  /** Whether the field's content is in `value` and not in `children`. */
  get isScalar(): boolean {
    if (this.kind === 'element') return (this.children.at(-1)?.kind ?? 'attribute') === 'attribute';
    return this.kind !== 'object' && this.kind !== 'array' && this.kind !== 'part';
  }

  getChild(name: string): Field | undefined {
    for (const child of this.children) if (child.name === name) return child;
    return undefined;
  }

  /** Visits this field and its descendants in document order. */
  walk(visit: (field: Field) => void): void {
    visit(this);
    for (const child of this.children) child.walk(visit);
  }
}
