{
  charts.push({title: "Mail events a second", series: [
    ["saved", "blue", perSecond("mail_saves")],
    ["acknowledged", "green", perSecond("mail_acknowledged")],
    ["duplicates", "amber", perSecond("mail_duplicates")]]});

  const prefix = element("input", {id: "recipient", type: "search", placeholder: "Recipient starts with", ariaLabel: "Recipient"});
  const cabinets = panel("mail", "Mail waiting", {
    "Recipient": (row) => row.recipient,
    "Domain": (row) => row.domain,
    "Type": (row) => row.type,
    "Events": (row) => row.events,
    "First": (row) => row.first_sequence,
    "Open bundle": (row) => row.bundle,
  }, element("form", {onsubmit: search}, prefix, element("button", {}, "Search")));
  let sought = "";
  let paging = false;  // past the first page, which alone is kept up to date

  function load() {
    return cabinets.load(async (after) => {
      paging = after !== null;
      const page = await get("mail/cabinets", {prefix: sought, after: after ?? "", limit: 50});
      return [page.cabinets, page.after];
    }, "No mail is waiting.");
  }

  function search(event) {
    event.preventDefault();
    sought = prefix.value;
    load();
  }

  refreshers.push((status) => {
    cabinets.heading.textContent =
      `Mail waiting: ${whole(status.events)} events in ${whole(status.cabinets)} of ${compact(status.cabinets_max)} cabinets`;
    return paging || load();
  });
}
