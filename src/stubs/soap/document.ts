import { readFileSync } from 'node:fs';
import { DOMParser, type Element } from '@xmldom/xmldom';
import { decodeText } from '../../exchange/encoding/charset.js';
import { getErrorMessage } from '../../exchange/errors.js';
import { getOwn } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { withFileErrors } from '../../input/text-file.js';
import { XSD_NAMESPACE } from './xsd.js';

/** The namespaces that are assumed for undeclared prefixes. */
const DEFAULT_NAMESPACES = {
  xs: XSD_NAMESPACE,
  xsd: XSD_NAMESPACE,
  wsdl: 'http://schemas.xmlsoap.org/wsdl/',
  soap: 'http://schemas.xmlsoap.org/wsdl/soap/',
  soap12: 'http://schemas.xmlsoap.org/wsdl/soap12/',
};

/**
 * Parses a WSDL or XSD file and returns its root element. An undeclared prefix causes only a warning, because published
 * files often have one and SOAP clients tolerate it.
 */
export function readXmlDocument(path: string, warn: (message: string) => void): Element {
  const text = decodeText(withFileErrors(path, () => readFileSync(path)))?.value.replace(/^\ufeff/, '') ?? '';
  let line = 1;
  const onError = (level: string, message: string, context: { locator?: { lineNumber?: number } }): void => {
    line = context.locator?.lineNumber ?? line;
    if (level !== 'warning') throw new Error(message);
  };
  const parseDocument = (xmlns?: Record<string, string>): Element => {
    try {
      const { documentElement } = new DOMParser({ onError, xmlns }).parseFromString(text, 'text/xml');
      return documentElement ?? throwUsageError('it is empty');
    } catch (error) {
      const reason = getErrorMessage(error).replace(/^Reporting \w+ "|" caused[^]*/g, '');
      if (xmlns || !reason.includes('NamespaceError')) throwUsageError(`${path}:${line} is not valid XML: ${reason}`);
      warn(`${path}:${line} uses a prefix that no "xmlns" declares.`);
      return parseDocument(inferNamespaces(text));
    }
  };
  return parseDocument();
}

function inferNamespaces(text: string): Record<string, string> {
  const prefixes = [...text.matchAll(/[<\s](?!xml(?:ns)?:)([A-Za-z_][\w.-]*):/g)].map(([, prefix = '']) => prefix);
  return Object.fromEntries(
    prefixes.map((prefix) => [prefix, getOwn(DEFAULT_NAMESPACES, prefix) ?? `urn:undeclared:${prefix}`]),
  );
}
