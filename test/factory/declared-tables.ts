import type { Knex } from 'knex';
import { createFactory } from 'knex-sandbox';

interface User {
  id: number;
  email: string;
  nickname: string | null;
}

declare module 'knex/types/tables' {
  interface Tables {
    users: User;
    posts: Knex.CompositeTableType<{ id: number; published: Date }, { published: string }>;
  }
}

export async function use(db: Knex, anything: unknown): Promise<unknown[]> {
  const factory = createFactory(db).define('users', { email: (index) => `${index.toFixed()}@example.com` });
  const user: User = await factory.create('users', { nickname: null, email: db.raw('?', ['a']) });
  const users: User[] = await factory.createMany('users', 2, (index) => ({ id: index }));
  const post: { published: Date } = await factory.create('posts', { id: 1, published: '2020-01-01' });
  const values: { published: string } = await factory.build('posts');
  const other = await factory.create('undeclared', { a: (index) => index.toFixed(), b: anything, c: null });
  await db('users').insert(await factory.build('users'));
  await db.transaction((trx) => createFactory(trx).create('users'));

  // @ts-expect-error no such column
  await factory.create('users', { emial: 'a' });
  // @ts-expect-error wrong type
  await factory.createMany('users', 2, () => ({ id: 'one' }));
  // @ts-expect-error wrong type
  factory.define('users', { email: () => 1 });
  // @ts-expect-error the row is typed
  const id: string = (await factory.create('users')).id;
  return [user, users, post, values, other.a, id];
}
