/// <reference types="chai" preserve="true" />
import { invalidArgument, type Matcher, type NPlusOneOptions, type QueryCount, type QueryOptions } from '../core';
import { type QueryCheck, queryChecks } from './matchers/query-checks';

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- chai's types can be extended in no other way
  namespace Chai {
    interface Assertion {
      /**
       * As `assertQueryCount`, for recorded queries or a scope.
       *
       * @example
       * expect((await recordQueries(() => db('users'))).queries).to.have.queryCount(1);
       */
      queryCount(count: QueryCount, matcher?: Matcher): Assertion;
      /**
       * As `assertQuery`, for recorded queries or a scope.
       *
       * @example
       * expect((await recordQueries(() => db('users'))).queries).not.to.have.query({ verb: 'delete' });
       */
      query(matcher: Matcher, options?: QueryOptions): Assertion;
      /**
       * As `assertQueryOrder`, for recorded queries or a scope.
       *
       * @example
       * const { queries } = await recordQueries(async () => [await db('users'), await db('posts')]);
       * expect(queries).to.have.queriesInOrder(['from users', 'from posts']);
       */
      queriesInOrder(matchers: readonly Matcher[]): Assertion;
      /**
       * With `.not`, as `assertNoNPlusOne`, for recorded queries or a scope.
       *
       * @example
       * expect((await recordQueries(() => db('users'))).queries).not.to.have.nPlusOne();
       */
      nPlusOne(options?: NPlusOneOptions): Assertion;
      /**
       * As `assertAtomic`, for recorded queries or a scope.
       *
       * @example
       * expect((await recordQueries(() => db.transaction((trx) => trx('users').del()))).queries).to.be.atomic;
       */
      atomic: Assertion;
    }
  }
}

/**
 * The plugin for chai 4 to 6.
 *
 * @example
 * (await import('chai')).use(sandboxChai);
 */
export function sandboxChai(chai: Chai.ChaiStatic, utils: Chai.ChaiUtils): void {
  // From 5 on, chai does not tell its version.
  const { version = '5' } = chai as { version?: string };
  if (parseInt(version) < 4) throw invalidArgument('sandboxChai', `it needs chai 4 or later, and this is ${version}.`);
  for (const [name, check] of Object.entries<QueryCheck>(queryChecks)) {
    function assertion(this: Chai.AssertionStatic, ...parts: unknown[]): void {
      const { pass, message } = check(name, utils.flag(this, 'object'), ...parts);
      this.assert(pass, message, message, undefined, undefined, false);
    }
    if (name === 'atomic') chai.Assertion.addProperty(name, assertion);
    else chai.Assertion.addMethod(name, assertion);
  }
}
