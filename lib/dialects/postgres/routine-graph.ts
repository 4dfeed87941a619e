import type { Token } from '../../sql/tokenize';
import { wordSet } from '../../sql/tokens';
import { commandsOf } from './common/commands';
import { causesIn, type Link, LinkGraph } from './common/link-graph';
import { type Effect, effectsOfCommands, NO_EFFECTS } from './effects';

/** Allowing for these when they do not happen costs time, and changes nothing. */
const SAFE_TO_ASSUME = wordSet('localSetting setval sessionLock constraintModes');

/** What SQL sets off through functions, triggers, cascades, views, defaults and policies. */
export class RoutineGraph {
  /** For SQL whose way we cannot follow. */
  readonly anywhere: readonly Effect[];
  readonly #links: LinkGraph;
  readonly #effects = new Map<string, readonly Effect[]>();

  constructor(links: readonly Link[], effects: readonly Effect[]) {
    this.#links = new LinkGraph(links);
    this.anywhere = effects.filter(({ kind }) => SAFE_TO_ASSUME.has(kind));
  }

  effectsFrom(commands: readonly (readonly Token[])[]): Effect[] {
    return [...this.#links.reachedFrom(commands.flatMap(causesIn))].flatMap((cause) => this.#effectsOf(cause));
  }

  #effectsOf(cause: string): readonly Effect[] {
    const sources = this.#links.sourcesOf(cause);
    if (sources.length === 0) return NO_EFFECTS;
    const effects = this.#effects.get(cause) ?? effectsOfCommands(sources.flatMap((source) => commandsOf(source)));
    this.#effects.set(cause, effects);
    return effects;
  }
}
