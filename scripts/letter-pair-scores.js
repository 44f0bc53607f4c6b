// Prints LETTER_PAIR_SCORES for src/exchange/text/letter-pairs.ts, from the words of all of Faker's locales.
import { allLocales } from '@faker-js/faker';

const SYMBOLS = 'abcdefghijklmnopqrstuvwxyz ';
/** The share of uniform noise in the model, which allows for abbreviations and for the joints of compound words. */
const NOISE_SHARE = 0.03;
/** The probability that a random string ends after any one letter. */
const END_PROBABILITY = 1 / 8;

const text = JSON.stringify(allLocales).normalize('NFD').replace(/\p{M}/gu, '');
const words = new Set(text.match(/(?<!\p{L})[A-Z]?[a-z]{3,}(?!\p{L})/gu).map((word) => ` ${word.toLowerCase()} `));
const counts = Array.from(SYMBOLS, () => new Array(SYMBOLS.length).fill(0));
for (const word of words)
  for (let i = 1; i < word.length; i++) counts[SYMBOLS.indexOf(word[i - 1])][SYMBOLS.indexOf(word[i])]++;

for (const [rowIndex, row] of counts.entries()) {
  const total = row.reduce((sum, count) => sum + count);
  const digits = row.map((count, columnIndex) => {
    const randomProbability = SYMBOLS[columnIndex] === ' ' ? END_PROBABILITY : (1 - END_PROBABILITY) / 26;
    const wordProbability = (1 - NOISE_SHARE) * (count / total) + NOISE_SHARE * randomProbability;
    const bits = Math.round(Math.log2(randomProbability / wordProbability));
    return Math.max(bits + 4, 0);
  });
  console.log(`  '${digits.join('')}', // ${SYMBOLS[rowIndex].trim() || 'start of the word'}`);
}
