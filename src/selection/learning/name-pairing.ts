import { decodeBase64Text } from '../../exchange/encoding/base64.js';
import { isStandalone, TextFinder } from '../../exchange/text/text-finder.js';
import type { RequestForm } from '../../matching/generated/request-form.js';
import type { BoundMatch, StepMatch } from '../../traces/cursor.js';
import { isName } from '../../traces/inference.js';
import type { TraceStep } from '../../traces/trace.js';
import { findFirstUnexhausted, isExhausted } from '../choose.js';
import type { SelectionInput } from '../cursors/step-chooser.js';
import type { StepMatcher } from '../cursors/step-matcher.js';

interface RatedMatch extends BoundMatch {
  /** The number of its live or recorded names that are paired with others. */
  readonly conflictCount: number;
}

/** How many steps that have not been replayed compete for a request with only new names. */
const MAX_COMPETING_STEPS = 8;

const stepTexts = new WeakMap<TraceStep, string>();

/** Pairs live names with recorded ones while a learning run has no traces to follow. One pairing spans the whole run. */
export class NamePairing {
  readonly #recordedNames = new Map<string, string>();
  readonly #pairedRecordedNames = new Set<string>();
  readonly #liveNames = new TextFinder();

  bind({ values }: StepMatch): void {
    for (const { wildcard, live } of values) {
      if (!isName(wildcard)) continue;
      this.#recordedNames.set(live, wildcard.key);
      this.#pairedRecordedNames.add(wildcard.key);
      this.#liveNames.add(live);
    }
  }

  /** Prefers the steps that have the request's paired names, then the earliest that have not been replayed. */
  findBestMatches(stepMatcher: StepMatcher, { progress, constraints, candidates }: SelectionInput): RatedMatch[] {
    const rate = (step: TraceStep): RatedMatch[] => {
      const match = constraints.isAllowed?.(step.entry) === false ? undefined : stepMatcher.match(step);
      return match ? [this.#rate(match)] : [];
    };
    const names = this.#findRecordedNames(joinTexts(candidates.forms));
    const hasNames = (step: TraceStep): boolean => names.every((name) => getStepText(step).includes(name));
    let matches = names.length > 0 ? stepMatcher.lists.flatMap((list) => list.filter(hasNames).flatMap(rate)) : [];
    for (const list of matches.length > 0 ? [] : stepMatcher.lists) {
      const maxCount = matches.length + MAX_COMPETING_STEPS;
      for (
        let index = findFirstUnexhausted(list, progress);
        index < list.length && matches.length < maxCount;
        index++
      ) {
        const step = list[index];
        if (step && !isExhausted(step.entry, progress)) matches.push(...rate(step));
      }
    }
    if (matches.length === 0) matches = stepMatcher.lists.flatMap((list) => list.flatMap(rate));
    return filterByMinimum(filterByMinimum(matches, 'conflictCount'), 'newNameCount');
  }

  #findRecordedNames(text: string): string[] {
    const occurrences = this.#liveNames.find(text).filter((occurrence) => isStandalone(text, occurrence));
    return occurrences.flatMap(({ value }) => this.#recordedNames.get(value) ?? []);
  }

  #rate(match: StepMatch): RatedMatch {
    let conflictCount = 0;
    let newNameCount = 0;
    for (const { wildcard, live } of match.values) {
      const recorded = this.#recordedNames.get(live);
      if (!isName(wildcard) || recorded === wildcard.key) continue;
      if (recorded !== undefined || this.#pairedRecordedNames.has(wildcard.key)) conflictCount++;
      else newNameCount++;
    }
    const newBindings = Object.fromEntries(match.values.map(({ wildcard, live }) => [wildcard.key, live]));
    return { ...match, newBindings, newNameCount, conflictCount };
  }
}

function filterByMinimum(matches: readonly RatedMatch[], member: 'conflictCount' | 'newNameCount'): RatedMatch[] {
  const minimum = matches.reduce((min, match) => Math.min(min, match[member]), Infinity);
  return matches.filter((match) => match[member] === minimum);
}

function joinTexts(forms: readonly RequestForm[]): string {
  return forms.flatMap(({ texts }) => texts.flatMap((text) => [text, decodeBase64Text(text) ?? ''])).join('\n');
}

function getStepText(step: TraceStep): string {
  let text = stepTexts.get(step);
  if (text === undefined) {
    text = joinTexts(step.templates.flatMap(([template]) => template?.form ?? []));
    stepTexts.set(step, text);
  }
  return text;
}
