import { Blocks } from './blocks';
import { schemaObjectAt } from './schema-object';
import type { Syntax } from './syntax';
import type { Token } from './tokenize';
import { keywordAt, keywordsAt, wordSet } from './tokens';

const ROUTINES = wordSet('trigger function procedure event package');
const COMPOUNDS = wordSet('if case loop while repeat for');

/** Cuts at the semicolons that end statements, not at those in a routine's body. Empty statements are left out. */
export function splitStatements(tokens: readonly Token[], syntax?: Syntax): Token[][] {
  const statements: Token[][] = [];
  let start = 0;
  while (start < tokens.length) {
    const end = endOfStatement(tokens, start, syntax?.compoundStatements ?? true);
    if (end > start) statements.push(tokens.slice(start, end));
    start = end + 1;
  }
  return statements;
}

function endOfStatement(tokens: readonly Token[], start: number, compounds: boolean): number {
  const hasBody = definesRoutine(tokens, start) || (compounds && isCompound(tokens, start));
  const blocks = hasBody ? new Blocks(tokens, compounds) : undefined;
  let depth = 0;
  for (let index = start; index < tokens.length; index++) {
    const keyword = keywordAt(tokens, index);
    if (keyword === '(') depth++;
    else if (keyword === ')') depth = Math.max(0, depth - 1);
    else if (depth > 0) continue;
    else if (keyword === ';' && !blocks?.isOpen) return index;
    else blocks?.read(index);
  }
  return tokens.length;
}

function definesRoutine(tokens: readonly Token[], start: number): boolean {
  return keywordAt(tokens, start) !== 'drop' && ROUTINES.has(schemaObjectAt(tokens, start)?.kind ?? '');
}

// MariaDB runs these outside routines too.
function isCompound(tokens: readonly Token[], start: number): boolean {
  const labelled = keywordAt(tokens, start + 1) === ':';
  return labelled || COMPOUNDS.has(keywordAt(tokens, start)) || keywordsAt(tokens, start, 'begin', 'not', 'atomic');
}
