/**
 * For each letter and its successor, the base-2 logarithm of how much more probable the pair is in random letters than
 * in words of many languages, plus `SCORE_OFFSET`. The columns are `a` to `z` and the end of the word.
 * scripts/letter-pair-scores.js prints the rows.
 */
const LETTER_PAIR_SCORES = [
  '654476455543427582335568553', // a
  '157619862774862992583889587', // b
  '295929913835862985454899655', // c
  '278517762765752893563679554', // d
  '554456464643426582346567654', // e
  '289823772773782892543989685', // f
  '268627543864743893563779384', // g
  '188728882874652884643769584', // h
  '353436468543424574336588654', // i
  '175527773856642797453689875', // j
  '187828863864762894553779594', // k
  '266426662653562697454679475', // l
  '147827882876562486573889684', // m
  '264336363657743887335779463', // n
  '655466566653425582344258654', // o
  '287826842863872492553889686', // p
  '387879993996874986760689895', // q
  '255426462755542685444669564', // r
  '364727743825563587424669634', // s
  '277827742765662893544679564', // t
  '444445454643327582237667754', // u
  '196829882865963995485899585', // v
  '177817852866853895474989495', // w
  '284926852875563377634776573', // x
  '254536664754533694354688863', // y
  '166528762755643797444669455', // z
  '333444445534344374345458759', // start of the word
];
const SCORE_OFFSET = 4;
const BOUNDARY_INDEX = 26;

/**
 * Returns the evidence, in bits, that `letters` is random and not a word. It is negative for nearly all words.
 *
 * @param letters only the characters `a` to `z`
 */
export function scoreRandomness(letters: string): number {
  let score = 0;
  let previousIndex = BOUNDARY_INDEX;
  for (let i = 0; i <= letters.length; i++) {
    const index = i < letters.length ? letters.charCodeAt(i) - 0x61 : BOUNDARY_INDEX;
    score += Number(LETTER_PAIR_SCORES[previousIndex]?.[index]) - SCORE_OFFSET;
    previousIndex = index;
  }
  return score;
}
