import type { CompileContext } from '../language/compile-context.js';
import { validateFieldConditions } from '../graphql/check-stub.js';
import { validatePathParameters } from '../openapi/check-stub.js';
import type { SchemaSpecs } from '../language/stub-schema.js';
import type { ServiceSchema } from './service-schema.js';
import type { Stub } from '../stub.js';

export interface SchemaKind<Spec> {
  load(spec: Spec, context: CompileContext): Promise<ServiceSchema>;
  /** Throws if `stub` refers to something that no schema defines. It runs even if no schema of this kind is loaded. */
  validateStub?(stub: Stub, schemas: readonly ServiceSchema[]): void;
}

/** Schema kinds by configuration key. A kind's implementation is imported only if its key is set. */
export const SCHEMA_KINDS: { [Key in keyof SchemaSpecs]: SchemaKind<SchemaSpecs[Key]> } = {
  wsdl: { load: async (spec, context) => new (await import('../soap/wsdl-service.js')).WsdlService(spec, context) },
  graphql: {
    load: async (spec, { files }) => new (await import('../graphql/graphql-service.js')).GraphqlService(spec, files),
    validateStub: validateFieldConditions,
  },
  openapi: {
    load: async (spec, { files }) => new (await import('../openapi/openapi-service.js')).OpenApiService(spec, files),
    validateStub: validatePathParameters,
  },
};
