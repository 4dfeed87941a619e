exports.up = async (knex) => {
  await knex.schema.createTable('orders', (table) => {
    table.uuid('id').primary();
    table.integer('customer_id').unsigned().notNullable().references('customers.id');
    table.integer('total_cents').notNullable();
    table.timestamp('placed_at').notNullable().defaultTo(knex.fn.now());
  });
  await knex.schema.createTable('order_items', (table) => {
    table.increments();
    table.uuid('order_id').notNullable().references('orders.id').onDelete('cascade');
    table.integer('product_id').unsigned().notNullable().references('products.id');
    table.integer('quantity').notNullable().checkPositive();
    table.integer('price_cents').notNullable();
  });
};

exports.down = async (knex) => {
  await knex.schema.dropTable('order_items');
  await knex.schema.dropTable('orders');
};
