import { readFileSync } from 'node:fs';
import { createTextResponse, type BufferedResponse } from '../../exchange/response.js';
import { getOwn } from '../../exchange/json-values.js';
import { DASHBOARD_KEY_HEADER } from '../dashboard-key.js';
import { throwNotFound } from '../errors.js';

const MEDIA_TYPES = {
  'index.html': 'text/html',
  'app.js': 'text/javascript',
  'app.css': 'text/css',
  'icon.svg': 'image/svg+xml',
};

/** Forbids inline code and cross-origin resources. Trusted Types with no policy also forbids `innerHTML`. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ');

/**
 * Serves the dashboard asset `name` from `dashboard/`, which the build places next to the bundle.
 *
 * @param dashboardKey embedded in a `meta` element; authorizes the page to call the admin API
 */
export function createAssetResponse(name: string, status = 200, dashboardKey?: string): BufferedResponse {
  const mediaType = getOwn(MEDIA_TYPES, name) ?? throwNotFound('The dashboard has no such file.');
  const text = readFileSync(new URL(`dashboard/${name}`, import.meta.url), 'utf8');
  const response = createTextResponse(
    status,
    dashboardKey
      ? text.replace('<title>', `<meta name="${DASHBOARD_KEY_HEADER}" content="${dashboardKey}" /><title>`)
      : text,
    `${mediaType}; charset=utf-8`,
  );
  const headers = response.headers
    .with('Content-Security-Policy', CONTENT_SECURITY_POLICY)
    .with('Referrer-Policy', 'no-referrer')
    .with('Cache-Control', 'no-cache');
  return { ...response, headers };
}
