import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type Element, XMLSerializer } from '@xmldom/xmldom';
import { Body } from '../../exchange/body.js';
import { getHeaderParameter } from '../../exchange/headers.js';
import type { Request } from '../../exchange/request.js';
import { throwUsageError } from '../../input/validation-error.js';
import { findEnvelope, soap } from '../../matching/conventions/soap.js';
import type { CompileContext } from '../language/compile-context.js';
import type { FileResolver } from '../language/file-resolver.js';
import { createHttpResponse, createBuiltInResponse } from '../responses/http.js';
import { DEFAULT_PLAN } from '../responses/plan.js';
import type { SchemaSpecs } from '../language/stub-schema.js';
import type { SchemaMatch, ServiceSchema } from '../services/service-schema.js';
import type { ServiceInfo } from '../public-types.js';
import type { Caller, IncomingRequest } from '../invocation/incoming-request.js';
import { parseBinding } from './binding.js';
import { readXmlDocument } from './document.js';
import type { SoapOperation } from './response.js';
import { getAttribute, findChildren, Definitions } from './xsd.js';

/** An `import` or `include` element whose file is loaded. */
interface DocumentImport {
  readonly element: Element;
  /** The attribute of `element` that holds the file's URL. */
  readonly attribute: string;
  /** The index of the imported document, which is served at `?xsd=INDEX`. */
  readonly index: number;
}

/** A SOAP service that is defined by a WSDL 1.1 file and its imports. */
export class WsdlService implements ServiceSchema {
  readonly info: ServiceInfo;
  readonly #operations: SoapOperation[] = [];
  /** If it is set, the service matches only this path. */
  readonly #configuredPath: string | undefined;
  readonly #portPaths: readonly string[];
  readonly #definitions = new Definitions((...args) => this.#reportMissingDefinition(...args));
  /** The namespaces of imported files that don't exist. */
  readonly #missingNamespaces = new Set<string>();
  readonly #reportedDefinitions = new Set<string>();
  readonly #warn: CompileContext['warn'];
  /** The root elements by file path, in load order. The main WSDL is first. */
  readonly #documents = new Map<string, Element>();
  readonly #imports: DocumentImport[] = [];
  readonly #addresses: Element[];

  constructor(spec: SchemaSpecs['wsdl'], { files, warn }: CompileContext) {
    this.#warn = warn;
    const { file, path } = typeof spec === 'string' ? { file: spec, path: undefined } : spec;
    this.#configuredPath = path;
    const mainDocument = this.#loadDocument(files.resolveAndTrack(file), files);
    if (mainDocument.localName !== 'definitions')
      throwUsageError(
        `${this.#getLocation(mainDocument)} has no SOAP operations: its root element is <${mainDocument.nodeName}>, and WSDL 1.1 requires <definitions>`,
      );
    const getTopLevelElements = (name: string): Element[] =>
      [...this.#documents.values()].flatMap((root) => findChildren(root, name));
    for (const binding of getTopLevelElements('binding')) {
      for (const operation of parseBinding(binding, this.#definitions)) this.#addOperation(operation);
    }
    if (this.#operations.length === 0)
      warn(`${this.#getLocation(mainDocument)} binds no operation to SOAP, so only ?wsdl is served.`);
    // Serialize each output once, so that an undefined type is reported at load time and not during a request.
    for (const operation of this.#operations) operation.serializeOutput?.();

    const services = getTopLevelElements('service');
    this.#addresses = services
      .flatMap((service) => findChildren(service, 'port'))
      .flatMap((port) => findChildren(port, 'address'));
    this.#portPaths = this.#addresses.map(
      (address) => path ?? getAttribute(address, 'location')?.replace(/^\w+:\/\/[^/]*|\?.*/g, '') ?? '',
    );
    const name = getAttribute(services[0], 'name') ?? basename(file);
    this.info = {
      kind: 'soap',
      name,
      path: this.#portPaths[0],
      operations: this.#operations.map((operation) => operation.name),
    };
  }

  match({ request, caller }: IncomingRequest): SchemaMatch | undefined {
    if ((this.#configuredPath ?? request.path) !== request.path) return undefined;
    const matchesServicePath = this.#portPaths.includes(request.path);
    const document = this.#getRequestedDocument(request, caller);
    if (document) {
      const response = createBuiltInResponse(document);
      return { matchesServicePath, skipsStubs: true, respond: () => Promise.resolve({ response }) };
    }
    const operation = this.#findOperation(request);
    if (!operation) return undefined;
    const formatResponse: SchemaMatch['formatResponse'] = (...args) => createHttpResponse(...args, operation);
    return { matchesServicePath, operation: operation.name, formatResponse, fallback: DEFAULT_PLAN };
  }

  /** Adds `operation` unless an earlier binding, such as that of the other SOAP version, already defines it. */
  #addOperation(operation: SoapOperation): void {
    const isDuplicate = this.#operations.some(
      ({ name, inputElementName }) => name === operation.name && inputElementName === operation.inputElementName,
    );
    if (!isDuplicate) this.#operations.push(operation);
  }

  #findOperation(request: Request): SoapOperation | undefined {
    if (!findEnvelope(request.body)) return undefined;
    const { headers } = request;
    const inputElementName = soap.getOperationName(request) ?? '';
    const action =
      headers.get('soapaction')?.replaceAll('"', '') ?? getHeaderParameter(headers.get('content-type') ?? '', 'action');
    const byElement = this.#operations.filter((operation) => operation.inputElementName === inputElementName);
    const byAction = this.#operations.filter((operation) => action && operation.action === action);
    return (
      byElement.find((operation) => operation.action === action) ??
      byElement[0] ??
      (byAction.length === 1 ? byAction.find(({ matchesByAction }) => matchesByAction) : undefined)
    );
  }

  #getLocation({ ownerDocument, lineNumber = 1 }: Element): string {
    const [path = ''] = [...this.#documents].find(([, root]) => root.ownerDocument === ownerDocument) ?? [];
    return `${path}:${lineNumber}`;
  }

  /** Throws if the file of `namespace` is missing, which the user can fix. Warns if the WSDL itself is incomplete. */
  #reportMissingDefinition(description: string, namespace: string, referrer: Element): void {
    const message = `${this.#getLocation(referrer)}: ${description} is not defined`;
    if (this.#missingNamespaces.has(namespace))
      throwUsageError(`${message}. Put the file that defines it beside the WSDL, and import it by that name`);
    if (!this.#reportedDefinitions.has(description))
      this.#warn(`${message}, so responses leave it empty unless a stub fills it.`);
    this.#reportedDefinitions.add(description);
  }

  /** Returns the document for `?wsdl` or `?xsd=N`, with its service and import URLs rewritten to point to wsrec. */
  #getRequestedDocument({ method, path, query }: Request, caller: Caller): Body | undefined {
    const documentParameter =
      method === 'GET' && query.children.find(({ name }) => /^((single)?wsdl|xsd)$/i.test(name));
    const root = documentParameter && [...this.#documents.values()][Number(documentParameter.value) || 0];
    if (!root) return undefined;
    const serviceUrl = caller.baseUrl + path;
    for (const address of this.#addresses) address.setAttribute('location', serviceUrl);
    for (const { element, attribute, index } of this.#imports)
      element.setAttribute(attribute, `${serviceUrl}?xsd=${index}`);
    const text = `<?xml version="1.0" encoding="utf-8"?>\n${new XMLSerializer().serializeToString(root)}\n`;
    return new Body(Buffer.from(text), 'text/xml; charset=utf-8');
  }

  #loadDocument(path: string, files: FileResolver): Element {
    const root = readXmlDocument(path, this.#warn);
    this.#documents.set(files.track(path), root);
    for (const container of [root, ...findChildren(findChildren(root, 'types')[0], 'schema')]) {
      this.#definitions.add(container);
      for (const element of findChildren(container, 'import', 'include')) {
        const attribute = element.hasAttribute('location') ? 'location' : 'schemaLocation';
        // Imports are never downloaded. A URL resolves to the file of the same name in the importing file's directory.
        const name = getAttribute(element, attribute)?.replace(/^\w+:\/\/.*\//, '');
        const importPath = name && join(dirname(path), name);
        if (!importPath) continue;
        if (!existsSync(importPath)) {
          this.#missingNamespaces.add(
            getAttribute(element, 'namespace') ?? getAttribute(container, 'targetNamespace') ?? '',
          );
          continue;
        }
        if (!this.#documents.has(importPath)) this.#loadDocument(importPath, files);
        this.#imports.push({ element, attribute, index: [...this.#documents.keys()].indexOf(importPath) });
      }
    }
    return root;
  }
}
