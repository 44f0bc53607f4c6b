import { Visitor } from 'rolldown/utils';

/**
 * In Node 20, `{ ...a, b }` creates a new hidden class for every object. That takes ten times as long, and slows every
 * function that reads the object. Only literals that start with a spread are affected, so this Rolldown plug-in
 * inserts `__proto__: Object.prototype` before that spread.
 */
export const stableSpreads = {
  name: 'stable-spreads',
  renderChunk(code) {
    const spreadOffsets = [];
    new Visitor({
      ObjectExpression({ properties: [firstProperty] }) {
        if (firstProperty?.type === 'SpreadElement') spreadOffsets.push(firstProperty.start);
      },
    }).visit(this.parse(code));
    spreadOffsets.sort((a, b) => a - b);
    return [0, ...spreadOffsets]
      .map((offset, index) => code.slice(offset, spreadOffsets[index]))
      .join('__proto__: Object.prototype, ');
  },
};
