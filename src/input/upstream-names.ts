import { isUpstreamName } from '../exchange/routing/named-origin.js';
import { throwUsageError } from './validation-error.js';

// The name of an upstream is an environment variable that wsrec sets for the wrapped command. The patterns ignore case,
// as Windows and npm do.

const toPattern = (template: string, words: string): RegExp =>
  new RegExp(template.replace('*', words.trim().split(/\s+/).join('|')), 'i');

/** Variables that wsrec sets itself, or that a shell, loader or runtime reads as a path, a command or its options. */
const RESERVED_PATTERNS = [
  toPattern('^(*)', 'WSREC_ LD_ DYLD_ __'),
  toPattern(
    '^(*)$',
    `_ ENV IFS PS[0-4] PWD OLDPWD TMP TEMP TERM TZ LANG LANGUAGE USER USERNAME USERPROFILE LOGNAME HOSTNAME HOSTALIASES
     COMSPEC PATHEXT SYSTEMROOT SYSTEMDRIVE HOMEDRIVE PROGRAMFILES PROGRAMDATA (LOCAL)?APPDATA VISUAL BROWSER DISPLAY
     CC CXX CPP LD AR MAKE MAKEFILES GOROOT GOENV GOTOOLCHAIN GO(MOD)?CACHE VIRTUAL_ENV CI`,
  ),
  toPattern(
    '(*)$',
    `PATH PROXY HOME DIRS? OPTS? OPTIONS FLAGS ARGS SHELL EDITOR PAGER COMMAND ASKPASS PRELOAD PLUGINS? GEMFILE CONFIG
     _CONF _FILE _BIN _BUNDLE _CERTS _WRAPPER _EXECUTABLE`,
  ),
];

/** A runtime's prefix is reserved, except in the name of a URL such as `NODE_RPC_URL`. */
const RUNTIME_PREFIX = toPattern(
  '^(*)',
  `NODE_ PYTHON PYTEST_ RUBY PERL PHP LUA_ _?JAVA_ JDK_ DOTNET_ CORECLR_ COR_ BASH GIT_ SSH_ SSL_ OPENSSL_ GLIBC_ MALLOC_
   LC_ XDG_`,
);
const URL_SUFFIX = toPattern('_(*)$', 'URL URI ENDPOINT');

/** Variables that tell a tool where to get code that it then runs. */
const CODE_SOURCE_PATTERNS = [
  toPattern(
    '^(*)_',
    `NPM PNPM YARN BUN DENO JSR COREPACK NVM PIP PIPENV UV PDM POETRY CONDA MAMBA PYENV GEM BUNDLE RUBYGEMS CARGO RUSTUP
     MAVEN MVNW GRADLE NUGET COMPOSER HEX PUB HOMEBREW MISE BAZELISK DOCKER CONTAINER TESTCONTAINERS`,
  ),
  /^GOSUMDB$|MIRROR|DOWNLOAD_(BASE_)?(HOST|URL)|BINAR(Y|IES)|CDN_?URL_|CDNURL/i,
];

export function isReservedVariable(name: string): boolean {
  const isRuntimeSetting = RUNTIME_PREFIX.test(name) && !URL_SUFFIX.test(name);
  return isRuntimeSetting || RESERVED_PATTERNS.some((pattern) => pattern.test(name));
}

export const isCodeSourceVariable = (name: string): boolean =>
  CODE_SOURCE_PATTERNS.some((pattern) => pattern.test(name));

export function parseUpstreamName(text: string): string {
  if (!isUpstreamName(text))
    throwUsageError(`"${text}" is not a variable's name. Use letters, digits and underscores, as in STRIPE_URL`);
  if (isReservedVariable(text))
    throwUsageError(`"${text}" is reserved for wsrec, the system or a runtime. Choose a name such as STRIPE_URL`);
  return text;
}

/** Parses a key of `upstreams`: a path prefix if it starts with `/`, and otherwise a name. */
export function parseUpstreamKey(text: string): string {
  if (!text.startsWith('/')) return parseUpstreamName(text);
  return /[\s?#]/.test(text) ? throwUsageError(`"${text}" is not a prefix. Give a path, such as /billing`) : text;
}
