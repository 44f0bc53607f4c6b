import { isRandomRun, type RandomRunThresholds } from '../../exchange/text/random-runs.js';

/** Response headers that report the time, the latency or the serving host. Each pattern matches an entire name. */
// prettier-ignore
const VOLATILE_PATTERNS = [
  // Standard HTTP and browser reporting.
  'date', 'age', 'expires', 'last-modified', 'via', 'server-timing', 'content-length', 'content-encoding',
  'retry-after(-ms)?', 'report-to', 'reporting-endpoints', 'nel', 'cache-status', 'proxy-status',
  // Tracing.
  'trace(parent|state|response)', 'b3', 'x-b3-.*', 'sentry-trace', 'x-datadog-.*', 'x-newrelic-app-data', 'grpc-trace-bin',
  '(.*-)?(trace|tracing)', '.*(request|req|correlation|trace|span|transaction|activity)[-_]?(id|uuid|guid|context)',
  // Timings and rate limits.
  '.*-(time|timing|timestamp|date|duration|latency|elapsed|runtime|took)(-?(ms|us|millis|seconds))?',
  '.*-(processing|response|compute|total|queue|upstream)-ms', 'x-timer', '.*rate-?limit.*',
  // Caches and CDNs.
  '(x|cf|x-vercel|x-nextjs|x-proxy)-cache.*', 'x-served-by', 'x-varnish', 'cf-ray', 'x-amz-cf-.*', 'x-azure-ref(-originshield)?',
  'x-msedge-ref', 'akamai-grn', 'x-akamai-transformed', 'x-iinfo', 'x-vercel-id', 'x-77-.*', 'cdn-(cachedat|edgestorageid)',
  // Vendor-specific.
  'x-amz-id-2', 'x-amz-apigw-id', 'x-fb-(debug|rev|trip-id|connection-quality)', 'x-(app|business-use-case)-usage',
  'x-guploader-uploadid', 'x-ms-ags-diagnostic', 'x-ms-ests-server', 'ms-cv', 'paypal-debug-id', 'x-debug-token(-link)?',
  'x-connection-hash', 'x-slack-unique-id', 'x-gitlab-meta', 'x-dc', 'sforce-limit-info', 'x-shopify-shop-api-call-limit',
];
const VOLATILE_NAME = new RegExp(`^(${VOLATILE_PATTERNS.join('|')})$`);

export const isVolatileHeader = (name: string): boolean => VOLATILE_NAME.test(name);

/** Names of headers that a client may act on, even if the value looks random. */
const MEANINGFUL_NAME = new RegExp(
  '^(content|access-control|grpc|sec)-|authenticat|etag|cookie|location|link|url|uri|token|cursor|continuation|marker|' +
    'next|page|offset|range|count|total|length|size|version|revision|generation|index|sequence|session|nonce|key|' +
    'hash|digest|checksum|sha|md5|crc|signature|status|state|model|(user|account|tenant|object|resource|entity)-?id',
);

export const isMeaningfulHeader = (name: string): boolean => MEANINGFUL_NAME.test(name);

/** Pronunciation is not checked, since it would flag constants such as `THROTTLED`. */
const ID_THRESHOLDS: RandomRunThresholds = {
  minNumberLength: 12,
  minAlternations: 1,
  minAlternatingLength: 8,
  getMaxSegments: () => 4,
  checksPronunciation: false,
};

/** Whether `value` contains an alphanumeric run of 8 or more characters that looks machine-generated. */
export const hasRandomRun = (value: string): boolean =>
  (value.match(/[A-Za-z\d]{8,}/g) ?? []).some((run) => isRandomRun(run, ID_THRESHOLDS));

export const isDurationLike = (value: string): boolean => /\d ?(ms|us|ns)\b|^\d+\.\d+s$|^0\.\d{3,}$/.test(value);
