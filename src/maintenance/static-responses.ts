import type { Settings } from '../config/settings.js';
import { getErrorMessage } from '../exchange/errors.js';
import { type BufferedResponse, isBuffered } from '../exchange/response.js';
import { throwUsageError } from '../input/validation-error.js';
import { MemoryState } from '../state/memory.js';
import { createSyntheticRequest } from '../stubs/invocation/incoming-request.js';
import { Invocation } from '../stubs/invocation/invocation.js';
import { Random } from '../stubs/invocation/random.js';
import type { CompileContext } from '../stubs/language/compile-context.js';
import type { StubSpec } from '../stubs/language/stub-schema.js';
import type { ConfiguredServices } from '../stubs/openapi/configured-services.js';
import { createHttpResponse } from '../stubs/responses/http.js';
import { compileResponsePlan } from '../stubs/responses/plan.js';
import { isStatic } from '../stubs/templates/json.js';
import { isTemplate } from '../stubs/templates/template.js';

/** The keys that a static response can have. */
const STATIC_KEYS = ['status', 'headers', 'body', 'json', 'file', 'base64', 'template', 'delay', 'tags', 'error'];

/** A stub's response that is the same for every request. */
export interface StaticResponse {
  /** The file and line of its declaration. */
  readonly location: string;
  readonly stub: StubSpec;
  readonly response: BufferedResponse;
}

type ResponseDeclaration = NonNullable<StubSpec['reply']>;

/** Renders every static response of the configured stubs. Throws a `UsageError` if one is invalid. */
export async function renderStaticResponses(
  configured: ConfiguredServices,
  settings: Settings,
): Promise<StaticResponse[]> {
  const responses: StaticResponse[] = [];
  for (const { spec, directory, locate } of configured.documents) {
    const context = createCompileContext(settings, configured, directory);
    for (const [stubIndex, stub] of (spec.stubs ?? []).entries()) {
      for (const { path, declaration } of listDeclarations(stub)) {
        const location = locate(['stubs', stubIndex, ...path]);
        const response = await renderIfStatic(declaration, context).catch((error: unknown) =>
          throwUsageError(`${location}: ${getErrorMessage(error)}`),
        );
        if (response) responses.push({ location, stub, response });
      }
    }
  }
  return responses;
}

/** Returns the responses under `reply`, `replies` and `nth`, each with its path within the stub. */
function listDeclarations(stub: StubSpec): { path: (string | number)[]; declaration: ResponseDeclaration }[] {
  const { reply, replies = [], nth = {} } = stub;
  return [
    ...(reply === undefined ? [] : [{ path: ['reply'], declaration: reply }]),
    ...replies.map((declaration, index) => ({ path: ['replies', index], declaration })),
    ...Object.entries(nth).map(([callNumber, declaration]) => ({ path: ['nth', callNumber], declaration })),
  ];
}

function createCompileContext(
  { matching, limits }: Settings,
  { files }: ConfiguredServices,
  directory: string,
): CompileContext {
  return {
    files: files.withBaseDirectory(directory),
    namespaces: matching.namespaces ?? {},
    limits,
    environment: undefined,
    vars: {},
    warn: () => undefined,
    registerSecret: () => undefined,
  };
}

async function renderIfStatic(
  declaration: ResponseDeclaration,
  context: CompileContext,
): Promise<BufferedResponse | undefined> {
  const spec = typeof declaration === 'string' ? { body: declaration } : declaration;
  const isVerbatim = spec.template === false && isStatic([spec.status, spec.headers, spec.file]);
  if (!isVerbatim && !isStatic(spec)) return undefined;
  if (Object.keys(spec).some((key) => !STATIC_KEYS.includes(key))) return undefined;
  if (!isVerbatim && spec.file !== undefined && isTemplate(context.files.readText(spec.file))) return undefined;

  const plan = compileResponsePlan(spec, context);
  if (plan.isDelayOnly) return undefined;
  const invocation = new Invocation(createSyntheticRequest(), [], new Random(), new MemoryState(), context);
  const response = createHttpResponse(plan, await invocation.render(plan.renderDraft), invocation);
  return isBuffered(response) ? response : undefined;
}
