exports.up = async (knex) => {
  await knex.schema.createTable('customers', (table) => {
    table.increments();
    table.string('email').notNullable().unique();
    table.string('name').notNullable();
  });
  await knex.schema.createTable('products', (table) => {
    table.increments();
    table.string('sku', 20).notNullable().unique();
    table.string('name').notNullable();
    table.integer('price_cents').notNullable().checkPositive();
    table.integer('stock').notNullable();
    table.check('stock >= 0');
  });
};

exports.down = async (knex) => {
  await knex.schema.dropTable('products');
  await knex.schema.dropTable('customers');
};
