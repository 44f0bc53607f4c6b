import type { Limits } from '../../exchange/limits.js';
import type { Namespaces } from '../../exchange/selectors/namespaces.js';
import type { JsonObject } from '../../exchange/json-values.js';
import type { Environment } from '../../input/environment.js';
import type { ColumnFinder } from '../data/columns.js';
import type { FileResolver } from './file-resolver.js';

/** The resources available during compilation. A compiled stub has access to nothing else. */
export interface CompileContext {
  readonly files: FileResolver;
  readonly namespaces: Namespaces;
  readonly limits: Limits;
  /** Environment variables; `undefined` for a runtime stub, which must not read them. */
  readonly environment: Environment | undefined;
  readonly vars: JsonObject;
  /** Describes the stub's dataset, if it has one, so that references to `row` can be validated. */
  readonly row?: {
    readonly columns: readonly string[];
    readonly findColumn: ColumnFinder;
    readonly hasTemplates: boolean;
  };
  /** The names that the stub defines under `let`. */
  readonly letNames?: readonly string[];
  readonly warn: (message: string) => void;
  /** Has `value` redacted from logs, recordings and the journal. With `isMarkedSecret`, even if it is a plain word. */
  readonly registerSecret: (name: string, value: string, isMarkedSecret?: boolean) => void;
}
