/** Quotes `text` as one word of a POSIX shell. */
export const quoteShellWord = (text: string): string => `'${text.replaceAll("'", `'"'"'`)}'`;
