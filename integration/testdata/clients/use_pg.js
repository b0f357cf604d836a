// node-postgres sends every parameter as untyped text, and its cursors are portals read with Flush.
const { Client } = require("pg");
const Cursor = require("pg-cursor");

const values = [new Date("2024-02-01T00:00:00Z"), new Date("2024-07-01T00:00:00Z"), 150];

async function main() {
  const client = new Client();
  await client.connect();
  const report = async (want, habit, rows) => {
    const shown = await client.query({ text: "SHOW wavesum.last_route", rowMode: "array" });
    console.log([want, habit, shown.rows[0][0], JSON.stringify(rows)].join(" | "));
  };
  for (const [want, text] of [["direct", process.env.DIRECT_SQL], ["assisted", process.env.ASSISTED_SQL]]) {
    for (const [begin, end] of [["", ""], ["BEGIN", "COMMIT"]]) {
      await client.query(begin);
      await report(want, `unnamed ${begin}`, (await client.query(text, values)).rows);
      await report(want, `named ${begin}`, (await client.query({ name: want, text, values })).rows);
      await report(want, `two rows at a time ${begin}`, (await client.query({ text, values, rows: 2 })).rows);
      const cursor = client.query(new Cursor(text, values));
      const rows = [...(await cursor.read(1)), ...(await cursor.read(2))];
      await cursor.close();
      await report(want, `a cursor ${begin}`, rows);
      await client.query(end);
    }
  }
  await report("direct", "an array", (await client.query("SELECT sum(energy) FROM readings WHERE sensor_id = ANY ($1)", [[1, 2, 3]])).rows);
  await client.end();
}

main();
