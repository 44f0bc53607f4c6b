import { unescapeEntities } from '../../exchange/encoding/escapes.js';
import { decodePercent, encodePercent } from '../../exchange/syntax/form.js';
import { escapeXml } from '../../exchange/syntax/xml.js';

/** An OAuth response mode: how a provider delivers the parameters of an authorization response. */
export interface ResponseMode {
  /** Returns `text` with the value of each parameter replaced by the result of `transform`. */
  mapParameters(text: string, transform: (name: string, value: string) => string): string;
}

/** Parameters in the query or fragment of a redirect URL. */
export const REDIRECT_MODE: ResponseMode = {
  mapParameters: (url, transform) =>
    url.replace(/(?<=[?&#])(\w+)=([^&#]*)/g, (pair, name: string, rawValue: string) => {
      const value = decodePercent(rawValue.replaceAll('+', ' '));
      const newValue = transform(name, value);
      return newValue === value ? pair : `${name}=${encodePercent(newValue)}`;
    }),
};

/** Parameters in the inputs of a self-submitting HTML form (`response_mode=form_post`). */
export const FORM_POST_MODE: ResponseMode = {
  mapParameters: (page, transform) =>
    page.replace(/<input\s[^<>]*>/gi, (input) => {
      const name = /\sname=["']?(\w+)/i.exec(input)?.[1] ?? '';
      return input.replace(/(?<=\svalue=)(?:"[^"]*"|'[^']*')/i, (rawValue) => {
        const value = unescapeEntities(rawValue.slice(1, -1));
        const newValue = transform(name, value);
        return newValue === value ? rawValue : `"${escapeXml(newValue)}"`;
      });
    }),
};

export function parseParameters(text: string, mode: ResponseMode): Map<string, string> {
  const parameters = new Map<string, string>();
  mode.mapParameters(text, (name, value) => {
    parameters.set(name, value);
    return value;
  });
  return parameters;
}
