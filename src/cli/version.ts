import { lazyRequire } from '../exchange/caching/lazy.js';

const loadManifest = lazyRequire<{ version: string }>('wsrec/package.json');

export const getVersion = (): string => loadManifest().version;
