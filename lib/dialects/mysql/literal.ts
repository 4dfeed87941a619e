/** A string for a statement of ours. It is not bound, because the application's `queryFormat` or `namedPlaceholders` would apply. */
export function literal(text: string): string {
  return `_utf8mb4 x'${Buffer.from(text).toString('hex')}'`;
}

/** Ends a select of ours, to override the application's `sql_select_limit`. */
export const ALL_ROWS = 'limit 10000';
