import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The environment variable with the registry's directory, which wsrec creates for the wrapped command. */
export const REGISTRY_VARIABLE = 'WSREC_SERVER_REGISTRY';

/**
 * The HTTP servers of the wrapped command's Node processes, which are the ones that may be sent a cassette name. Each
 * has a file that is named after its port and holds its process id.
 */
export class ServerRegistry {
  readonly #ownPorts = new Set<number>();

  constructor(private readonly directory: string | undefined) {}

  addPort(port: number): void {
    this.#ownPorts.add(port);
    this.#accessPath(port, (path) => writeFileSync(path, String(process.pid)));
  }

  removePort(port: number): void {
    this.#ownPorts.delete(port);
    this.#accessPath(port, (path) => rmSync(path));
  }

  /** Whether a server of this thread listens on `port`. */
  isOwnPort(port: number): boolean {
    return this.#ownPorts.has(port);
  }

  /** Whether a registered server listens on `port`. A killed process leaves its file, so its id is checked. */
  hasPort(port: number): boolean {
    return this.#accessPath(port, (path) => process.kill(Number(readFileSync(path, 'utf8')), 0)) ?? false;
  }

  /** Lists the ports of the servers in other threads and processes. */
  listOtherPorts(): number[] {
    const ports = this.#accessPath('.', (path) => readdirSync(path).map(Number)) ?? [];
    return ports.filter((port) => !this.isOwnPort(port) && this.hasPort(port));
  }

  /** Errors are ignored: the file may not exist, and a process may outlive the directory or lack access to it. */
  #accessPath<T>(name: number | '.', access: (path: string) => T): T | undefined {
    try {
      return this.directory ? access(join(this.directory, String(name))) : undefined;
    } catch {
      return undefined;
    }
  }
}
