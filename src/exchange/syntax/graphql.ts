/** Matches the start of a GraphQL document, so that a value such as `query=shoes` does not load the GraphQL parser. */
export const GRAPHQL_PREFIX_PATTERN = /^[\s,]*(?:[#{]|(?:query|mutation|subscription|fragment)\b)/;
