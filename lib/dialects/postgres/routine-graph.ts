import type { Token } from '../../sql/tokenize';
import { hasKeywords, isIdentifier, keywordAt, readDottedName, skipKeywords, wordSet } from '../../sql/tokens';
import { commandsOf, type Effect, effectsOfCommands } from './effects';

/** Doing `cause` runs `source`. A cause is `call`, `insert`, `update`, `delete`, `truncate` or `use`, and a bare name. */
export interface Link {
  cause: string;
  source: string;
}

interface Step {
  effects: readonly Effect[];
  causes: readonly string[];
}

const WRITES = new Map([
  ['insert', ['insert']],
  ['copy', ['insert']],
  ['update', ['update']],
  ['delete', ['delete']],
  ['truncate', ['truncate']],
  ['merge', ['insert', 'update', 'delete']],
]);
const BEFORE_TABLE = wordSet('into from table only');
/** Allowing for these when they do not happen costs time, and changes nothing. */
const SAFE_TO_ASSUME = wordSet('localSetting setval sessionLock constraintModes');

function causesIn(tokens: readonly Token[]): string[] {
  const upserts = hasKeywords(tokens, 'do', 'update');
  return tokens.flatMap((token, index) => {
    if (!isIdentifier(token)) return [];
    const keyword = keywordAt(tokens, index);
    const writes = keyword === 'insert' && upserts ? ['insert', 'update'] : WRITES.get(keyword);
    if (!writes)
      return [`use ${token.value}`, ...(keywordAt(tokens, index + 1) === '(' ? [`call ${token.value}`] : [])];
    if (keyword === 'copy' && hasKeywords(tokens, 'to')) return [];
    const table = readDottedName(tokens, skipKeywords(tokens, index + 1, BEFORE_TABLE)).parts.at(-1);
    return writes.map((write) => `${write} ${table}`);
  });
}

/** What SQL sets off through functions, triggers, cascades, views, defaults and policies. */
export class RoutineGraph {
  /** For SQL whose way we cannot follow. */
  readonly anywhere: readonly Effect[];
  readonly #sources = new Map<string, string[]>();
  readonly #steps = new Map<string, Step>();

  constructor(links: readonly Link[], effects: readonly Effect[]) {
    for (const { cause, source } of links) this.#sources.set(cause, [...(this.#sources.get(cause) ?? []), source]);
    this.anywhere = effects.filter(({ kind }) => SAFE_TO_ASSUME.has(kind));
  }

  effectsFrom(commands: readonly (readonly Token[])[]): Effect[] {
    const reached = new Set(commands.flatMap(causesIn));
    const effects: Effect[] = [];
    // A set's iterator visits what is added on the way.
    for (const cause of reached) {
      if (!this.#sources.has(cause)) continue;
      const step = this.#stepOf(cause);
      effects.push(...step.effects);
      for (const next of step.causes) reached.add(next);
    }
    return effects;
  }

  #stepOf(cause: string): Step {
    let step = this.#steps.get(cause);
    if (!step) {
      const commands = (this.#sources.get(cause) ?? []).flatMap((source) => commandsOf(source));
      this.#steps.set(cause, (step = { effects: effectsOfCommands(commands), causes: commands.flatMap(causesIn) }));
    }
    return step;
  }
}
