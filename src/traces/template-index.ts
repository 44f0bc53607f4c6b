import { decodeBase64Text } from '../exchange/encoding/base64.js';
import { appendToGroup } from '../exchange/group-by.js';
import type { RequestForm } from '../matching/generated/request-form.js';
import type { Template } from './template.js';

/** Where a template's wildcards are: the text's index, and the constant lengths at its start and end. */
interface SlotPosition {
  readonly index: number;
  readonly isBase64: boolean;
  readonly prefixLength: number;
  readonly suffixLength: number;
}

/** The templates of one shape that have their wildcards in the same positions. */
interface Layout<Item> {
  readonly positions: readonly SlotPosition[];
  /** By the constant text. */
  readonly buckets: Map<string, Item[]>;
}

/** Finds the templates that a live request may match with one hash lookup for each layout, and no scan. */
export class TemplateIndex<Item> {
  readonly #layoutsByShape = new Map<string, Map<string, Layout<Item>>>();

  get isEmpty(): boolean {
    return this.#layoutsByShape.size === 0;
  }

  add({ form, slots }: Template, item: Item): void {
    const positions = [...slots].map(([index, { isBase64, literals }]) => ({
      index,
      isBase64,
      prefixLength: literals[0]?.length ?? 0,
      suffixLength: literals.at(-1)?.length ?? 0,
    }));
    const layouts = this.#layoutsByShape.get(form.shape) ?? new Map<string, Layout<Item>>();
    const layoutId = JSON.stringify(positions);
    const layout = layouts.get(layoutId) ?? { positions, buckets: new Map<string, Item[]>() };
    appendToGroup(layout.buckets, getConstantText(form, positions), item);
    this.#layoutsByShape.set(form.shape, layouts.set(layoutId, layout));
  }

  /** Returns lists of items, each in insertion order. A list is the same object in every call. */
  find(form: RequestForm): (readonly Item[])[] {
    const lists: Item[][] = [];
    for (const { positions, buckets } of this.#layoutsByShape.get(form.shape)?.values() ?? []) {
      const items = buckets.get(getConstantText(form, positions));
      if (items) lists.push(items);
    }
    return lists;
  }
}

function getConstantText({ texts }: RequestForm, positions: readonly SlotPosition[]): string {
  const constantTexts = [...texts];
  for (const { index, isBase64, prefixLength, suffixLength } of positions) {
    const text = (isBase64 ? decodeBase64Text(texts[index] ?? '') : texts[index]) ?? '';
    constantTexts[index] = text.slice(0, prefixLength) + text.slice(Math.max(text.length - suffixLength, 0));
  }
  return constantTexts.join('\0');
}
