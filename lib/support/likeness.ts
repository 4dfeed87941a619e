/** The pairs of neighbouring letters in each word, which a typing error mostly leaves alone. */
function letterPairs(text: string): Set<string> {
  const pairs = new Set<string>();
  for (const word of text.toLowerCase().match(/[\p{L}\p{N}_]+/gu) ?? []) {
    for (let at = 0; at <= word.length; at++) pairs.add(` ${word} `.slice(at, at + 2));
  }
  return pairs;
}

/** How much of `sought` a text holds, from 0 to 0.9. Among texts that hold as much, the one with the least else wins. */
export function likeness(sought: string, text: string): number {
  const wanted = letterPairs(sought);
  const found = letterPairs(text);
  const shared = [...wanted].filter((pair) => found.has(pair)).length;
  return shared === 0 ? 0 : (0.8 * shared) / wanted.size + (0.1 * shared) / found.size;
}

/** Whether two names differ in at most one letter or one swap, leaving case and underscores aside. */
export function isNearlySame(first: string, second: string): boolean {
  const [a = '', b = ''] = [first, second].map((name) => name.toLowerCase().replaceAll('_', ''));
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const restIsSame = (inA: number, inB: number): boolean => a.slice(at + inA) === b.slice(at + inB);
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at] && restIsSame(2, 2);
  return isSwap || restIsSame(1, 1) || restIsSame(1, 0) || restIsSame(0, 1);
}

/** The candidate whose name is most like `wanted`; the first of equals. */
export function nearest<T>(wanted: string, candidates: readonly T[], nameOf: (candidate: T) => string): T | undefined {
  const scores = candidates.map(nameOf).map((name) => Number(isNearlySame(wanted, name)) + likeness(wanted, name));
  return candidates[scores.indexOf(Math.max(...scores))];
}
