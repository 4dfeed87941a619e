export function doubleQuoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function backQuoted(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** A table's name without its schema, in lower case: coarse, so that two spellings of one table never differ. */
export function bareName(table: string): string {
  return table.slice(table.lastIndexOf('.') + 1).toLowerCase();
}
