import { useEffect, useState } from 'preact/hooks';
import { getErrorMessage } from '../../exchange/errors.js';
import type { JournalEntry } from '../types.js';
import { callApi, streamJournal } from './api.js';

/** Number of journal entries that the page retains. */
const MAX_ENTRIES = 500;
/** New entries are batched, and rendered at most once per interval. */
const RENDER_INTERVAL_MS = 100;
const RECONNECT_DELAY_MS = 1000;

export interface QueryResult<T> {
  readonly value?: T;
  readonly error?: string;
  readonly reload: () => void;
}

/** Fetches `route`, and polls it if `pollIntervalMs` is positive. The last result stays during a refetch. */
export function useApiQuery<T>(route: string | undefined, { pollIntervalMs = 0, cassette = '' } = {}): QueryResult<T> {
  const [state, setState] = useState<Omit<QueryResult<T>, 'reload'>>({});
  const [reloadCount, setReloadCount] = useState(0);
  const reloadQuery = (): void => setReloadCount((count) => count + 1);
  useEffect(() => {
    const abortController = new AbortController();
    const applyResult = (nextState: typeof state): void => {
      if (abortController.signal.aborted) return;
      setState(nextState);
      if (pollIntervalMs <= 0) return;
      setTimeout(() => {
        if (!abortController.signal.aborted) reloadQuery();
      }, pollIntervalMs);
    };
    if (route)
      callApi<T>('GET', route, { cassette, signal: abortController.signal }).then(
        (value) => applyResult({ value }),
        (error: unknown) => applyResult({ error: getErrorMessage(error) }),
      );
    return () => abortController.abort();
  }, [route, cassette, reloadCount]);
  return { ...state, reload: reloadQuery };
}

export interface ActionResult {
  readonly text: string;
  readonly isError: boolean;
}

/** Returns the result of the last user action (the string it resolved to, or its error) and a function to run one. */
export function useAction(): [ActionResult | undefined, (action: () => Promise<unknown>) => void] {
  const [result, setResult] = useState<ActionResult>();
  const runAction = (action: () => Promise<unknown>): void => {
    action().then(
      (text) => setResult(typeof text === 'string' ? { text, isError: false } : undefined),
      (error: unknown) => setResult({ text: getErrorMessage(error), isError: true }),
    );
  };
  return [result, runAction];
}

export interface TrafficFeed {
  /** Newest first. */
  readonly entries: readonly JournalEntry[];
  readonly isConnected: boolean;
  readonly clear: () => void;
}

export function useTraffic(): TrafficFeed {
  const [entries, setEntries] = useState<readonly JournalEntry[]>([]);
  const [isConnected, setConnected] = useState(false);
  useEffect(() => {
    const abortController = new AbortController();
    let pendingEntries: JournalEntry[] = [];
    const timer = setInterval(() => {
      const batch = pendingEntries.reverse();
      pendingEntries = [];
      if (batch.length > 0) setEntries((previous) => [...batch, ...previous].slice(0, MAX_ENTRIES));
    }, RENDER_INTERVAL_MS);
    const readJournal = async (): Promise<void> => {
      const initialEntries = await callApi<JournalEntry[]>('GET', `requests?limit=${MAX_ENTRIES}`, {
        signal: abortController.signal,
      });
      pendingEntries = [];
      setEntries(initialEntries.toReversed());
      setConnected(true);
      await streamJournal(initialEntries.at(-1)?.id ?? 0, abortController.signal, (newEntries) => {
        pendingEntries = [...pendingEntries, ...newEntries].slice(-MAX_ENTRIES);
      });
    };
    const runReconnectLoop = async (): Promise<void> => {
      while (!abortController.signal.aborted) {
        await readJournal().catch(() => undefined);
        setConnected(false);
        await new Promise((resolve) => setTimeout(resolve, RECONNECT_DELAY_MS));
      }
    };
    void runReconnectLoop();
    return () => {
      abortController.abort();
      clearInterval(timer);
    };
  }, []);
  return { entries, isConnected, clear: () => setEntries([]) };
}
