const { TableClient } = require('@azure/data-tables');

const termsOf = (filter) => (filter ? filter.split(' and ') : []);
const isOfPartition = (term) => term.startsWith('PartitionKey ');

/** Table Storage seeks by partition, and by row within one partition. For any other term it reads every row. */
function seekOf(filter) {
  const terms = termsOf(filter);
  const isOne = terms.some((term) => term.startsWith('PartitionKey eq '));
  return terms.filter((term) => isOfPartition(term) || (isOne && term.startsWith('RowKey '))).join(' and ');
}

async function countIn(connectionString, table, filter) {
  const client = TableClient.fromConnectionString(connectionString, table, { allowInsecureConnection: true });
  let rows = 0;
  const queryOptions = { filter: filter || undefined, select: ['RowKey'] };
  for await (const page of client.listEntities({ queryOptions }).byPage()) rows += page.length;
  return rows;
}

/**
 * What `work` costs at a storage proxy: its calls, the rows that the service must read for them (also those that a
 * filter drops), and the bytes of blobs read.
 */
async function costOf(storage, work) {
  const cost = { calls: 0, rows: 0, blobBytes: 0 };
  const scans = [];
  storage.watch = ({ method, path }, answer) => {
    cost.calls++;
    const { pathname, searchParams } = new URL(path, 'http://127.0.0.1');
    const [, table, key] = /^\/\w+\/(\w+)\((.*)\)$/.exec(decodeURIComponent(pathname)) ?? [];
    if (method !== 'GET') return;
    if (!table) cost.blobBytes += pathname.endsWith('/messages') ? 0 : answer.length;
    else if (key) cost.rows++;
    else {
      const filter = searchParams.get('$filter') ?? '';
      if (seekOf(filter) === filter) cost.rows += JSON.parse(answer).value?.length ?? 0;
      else if (!searchParams.has('NextPartitionKey')) scans.push([table, seekOf(filter)]);
    }
  };
  try {
    cost.result = await work();
  } finally {
    storage.watch = undefined;
  }
  for (const [table, filter] of scans) cost.rows += await countIn(storage.connectionString, table, filter);
  return cost;
}

/** The rows of a table as they are stored. None if it is missing. */
function rowsOf(account, table) {
  return account.table(table)(async (client) => {
    const rows = [];
    for await (const row of client.listEntities()) rows.push(row);
    return rows;
  });
}

module.exports = { costOf, rowsOf };
