/** The Event Hubs name of a hub's built-in endpoint, which is not always the hub's own name. */
export function entityPathOf(connectionString: string | undefined): string | undefined {
  return /(?:^|;)\s*EntityPath=([^;\s]+)/i.exec(connectionString ?? '')?.[1];
}

export function noEventsConnection(setting: string): string {
  return (
    `${setting} must hold the hub's Event Hub-compatible endpoint, with its EntityPath ` +
    '(in the portal: the hub, Built-in endpoints)'
  );
}
