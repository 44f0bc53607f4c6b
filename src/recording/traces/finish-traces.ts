import type { LearningResult } from '../../context/observer.js';
import { stripWorkerPrefix } from '../../exchange/cassette.js';
import { groupBy } from '../../exchange/group-by.js';
import type { LearningRun } from '../../selection/learning/learning-run.js';
import { groupExchanges } from '../../traces/inference.js';
import type { RecordingSession } from '../session.js';
import { Consolidation } from './consolidation.js';
import type { TraceFindings } from './test-recorder.js';

/** Saves the traces of a run that has recorded: those of its named tests, and those that its other traffic implies. */
export function saveTraces(session: RecordingSession, hasPassed: boolean | undefined): TraceFindings {
  const { store, sequences, tests } = session;
  const findings = [tests.finish(hasPassed)];
  const { leaves, overrides, hasWrites } = sequences.takeSavedLeaves();
  store.writer.traces.sync();
  // Without a write or a variable nothing links two exchanges, and a large read-only recording need not be read again.
  const entries = hasWrites || store.traces.hasAny ? leaves.flatMap((leaf) => store.index.getLeafEntries(leaf)) : [];
  const newEntries = entries.filter((entry) => !sequences.isEarlier(entry));
  const entriesByCassette = groupBy(newEntries, ({ recording }) => stripWorkerPrefix(recording.cassette ?? ''));
  for (const [cassette, cassetteEntries] of entriesByCassette) {
    const consolidation = new Consolidation(session, cassette);
    consolidation.saveRun(cassetteEntries, { overrides, hasPassed });
    findings.push(consolidation.findings);
  }
  return {
    kept: findings.flatMap(({ kept }) => kept),
    provisional: findings.flatMap(({ provisional }) => provisional),
    outdated: findings.flatMap(({ outdated }) => outdated),
  };
}

/** Lists the variables that `learningRun` has found in the files, which may link further exchanges into traces. */
export function saveLearnedVariables(session: RecordingSession, learningRun: LearningRun): LearningResult {
  const { store, matcher } = session;
  const learned = learningRun.listLearned();
  const files = new Set<string>();
  if (learned.length > 0) store.makeWritable();
  for (const { cassette, testTrace, variables } of learned) {
    if (testTrace) {
      const entries = testTrace.steps.map(({ entry }) => entry);
      const generated = [...testTrace.variables.filter(({ issued }) => !issued), ...variables];
      const file = entries[0]?.file ?? '';
      store.writer.traces.setVariables(
        file,
        groupExchanges(entries, generated, matcher).flatMap((group) => group.variables),
      );
      files.add(file);
      continue;
    }
    const traceFiles = store.traces.listFiles(cassette).filter(({ kind }) => kind === 'inferred');
    const traceEntries = traceFiles.flatMap(({ file }) => store.traces.readEntries(file));
    const consolidation = new Consolidation(session, cassette);
    const leafEntries = store.traces.listLeafEntries(cassette);
    consolidation.saveLearned([...traceEntries, ...leafEntries], variables);
    for (const file of consolidation.files) files.add(file);
  }
  store.writer.traces.sync();
  return {
    valueCount: new Set(learned.flatMap(({ variables }) => variables.map(({ value }) => value))).size,
    fileCount: files.size,
    missedRequests: [...learningRun.missed],
  };
}
