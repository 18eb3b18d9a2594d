{
  charts.push({title: "Transactions ended a second", series: [
    ["success", "green", perSecond("tx_successes")],
    ["other", "red", perSecond("tx_failures")],
    ["requeued", "amber", perSecond("tx_requeues")]]});

  const colours = {
    "success": "green", "failed": "amber", "aborted": "amber", "timeout": "amber",
    "internal-error": "red",
  };
  const statuses = ["queued", "running", "sleeping", ...Object.keys(colours)];
  const filter = element("select", {id: "status", ariaLabel: "Status", onchange: () => load()},
    new Option("any status", ""), ...statuses.map((name) => new Option(name)));
  const transactions = panel("transactions", "Transactions", {
    "Id": (row) => row.id,
    "Pipeline": (row) => row.pipeline,
    "Status": (row) => element("span", {className: colours[row.status] ?? ""}, row.status),
    "Since": (row) => row.age_ms === null ? shortTime(row.updated) : `${whole(row.age_ms)} ms`,
    "Note": (row) => row.error ?? (row.waiting_for && `waits for ${row.waiting_for}`) ??
      (row.held_by && `held by its ${row.held_by}`),
  }, element("form", {}, filter));

  const groups = panel("groups", "Groups", {
    "Group": (row) => row.paused ? `${row.group} (paused)` : row.group,
    "Queued": (row) => row.queued,
    "Running": (row) => row.running,
    "Workers": (row) => row.workers,
  });

  const webhooks = panel("webhooks", "Failing webhooks", {
    "URL": (row) => row.url,
    "Failures": (row) => row.failures,
    "Last": (row) => row.error,
  });
  const load = pager(transactions, "There are none.", async (before) => {
    const page = await get("tx/list",
      {before: before ?? "", limit: 50, ...(filter.value && {status: filter.value})});
    return [page.transactions, page.before];
  });

  refreshers.push(async (status) => {
    transactions.heading.textContent = `Transactions: ${whole(status.tx_queued)} queued, ` +
      `${whole(status.tx_running)} running, ${whole(status.tx_sleeping)} asleep`;
    webhooks.heading.textContent = `Webhooks: ${whole(status.webhooks_pending)} pending`;
    groups.show((await get("tx/groups")).groups, "No pipeline is defined.");
    webhooks.show((await get("webhook/list", {limit: 1})).failures, "No URL is failing.");
    return load.paging || load();
  });
}
