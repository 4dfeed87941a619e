function scramble(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  word = Math.imul(word ^ (word >>> 15), 0x846ca68b);
  return (word ^ (word >>> 16)) >>> 0;
}

/** A well-spread 48-bit integer that depends on these two alone, so that no row depends on the order of others. */
export function randomAt(seed: number, index: number): number {
  const low = scramble(scramble(seed ^ 0x9e3779b9) + index);
  const high = scramble(low ^ scramble(seed / 2 ** 32 + index / 2 ** 32 + 1));
  return (high & 0xffff) * 2 ** 32 + low;
}

export function seedFrom(text: string, seed = 0): number {
  for (let index = 0; index < text.length; index++) seed = randomAt(seed, text.charCodeAt(index));
  return seed;
}
