const simplify = (name: string): string => name.toLowerCase().replaceAll('_', '');

/** How many letters must be added, dropped, changed or swapped, leaving case and underscores aside. */
export function distanceBetween(first: string, second: string): number {
  const [a, b] = [simplify(first), simplify(second)];
  const rows = [Array.from({ length: b.length + 1 }, (_, column) => column)];
  const cell = (row: number, column: number): number => rows[row]?.[column] ?? Infinity;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const changed = cell(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? cell(i - 2, j - 2) + 1 : Infinity;
      row.push(Math.min(cell(i - 1, j) + 1, cell(i, j - 1) + 1, changed, swapped));
    }
  }
  return cell(a.length, b.length);
}

/** The candidate most like `wanted`; the first of equals. */
export function nearest<T>(wanted: string, candidates: readonly T[], nameOf: (candidate: T) => string): T | undefined {
  const distances = candidates.map((candidate) => distanceBetween(wanted, nameOf(candidate)));
  return candidates[distances.indexOf(distances.reduce((least, next) => Math.min(least, next), Infinity))];
}
