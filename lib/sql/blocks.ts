import type { Token } from './tokenize';
import { argumentsAt, bareKeywordAt, keywordAt, keywordsAt, wordSet } from './tokens';

const FIRST_IN_BLOCK = wordSet(`atomic select insert update delete replace with values declare set call do return
  if case loop while repeat begin end open close fetch leave iterate signal resignal get prepare execute deallocate
  start commit rollback savepoint release create alter drop rename truncate analyze optimize flush grant revoke show`);
const BEFORE_BLOCK_END = wordSet('; begin atomic');
const BEFORE_NAME = wordSet('trigger function procedure on');
const NAMED_ENDS = wordSet('if case loop while repeat for');

/** Follows the blocks of a routine's body. It is given each token that is outside parentheses, in order. */
export class Blocks {
  readonly #tokens: readonly Token[];
  readonly #compounds: boolean;
  #begins = 0;
  /** Open `if`, `case` and loops. Inside `begin ... end` they cannot matter, so they are not counted there. */
  readonly #others: string[] = [];

  constructor(tokens: readonly Token[], compounds: boolean) {
    this.#tokens = tokens;
    this.#compounds = compounds;
  }

  get isOpen(): boolean {
    return this.#begins > 0 || this.#others.length > 0;
  }

  read(index: number): void {
    const keyword = bareKeywordAt(this.#tokens, index);
    if (keyword === 'end') this.#close(index);
    else if (keyword === 'begin' && this.#opensBlock(index)) this.#begins++;
    else if (this.#compounds && this.#begins === 0 && this.#opensCompound(keyword, index)) this.#others.push(keyword);
  }

  #close(index: number): void {
    const next = keywordAt(this.#tokens, index + 1);
    const followsStatement = BEFORE_BLOCK_END.has(keywordAt(this.#tokens, index - 1));
    if (this.#begins > 0) {
      if (followsStatement && !NAMED_ENDS.has(next)) this.#begins--;
    } else if (followsStatement || next === 'repeat' || this.#others.at(-1) === 'case') {
      this.#others.pop();
    }
  }

  // `begin` alone may be a column's name.
  #opensBlock(index: number): boolean {
    const tokens = this.#tokens;
    return (
      FIRST_IN_BLOCK.has(keywordAt(tokens, index + 1)) ||
      keywordsAt(tokens, index + 1, 'not', 'atomic') ||
      keywordAt(tokens, index + 2) === ':' ||
      this.#isForLoop(index + 1)
    );
  }

  #opensCompound(keyword: string, index: number): boolean {
    const tokens = this.#tokens;
    const previous = keywordAt(tokens, index - 1);
    if (!NAMED_ENDS.has(keyword) || previous === 'end') return false;
    const hasArguments = keywordAt(tokens, index + 1) === '(';
    if (keyword === 'for') return this.#isForLoop(index);
    if (keyword === 'repeat') return !hasArguments;
    if (keyword !== 'if') return !BEFORE_NAME.has(previous);
    // Neither the function `if(a, b, c)` nor `if [not] exists name`.
    if (hasArguments) return argumentsAt(tokens, index + 1).length === 1;
    const exists = keywordAt(tokens, index + 1) === 'not' ? index + 2 : index + 1;
    return keywordAt(tokens, exists) !== 'exists' || keywordAt(tokens, exists + 1) === '(';
  }

  #isForLoop(index: number): boolean {
    return keywordAt(this.#tokens, index) === 'for' && keywordAt(this.#tokens, index + 2) === 'in';
  }
}
