// LoRaWAN versions as people write them, and as TTS names them.

const MAC = new Map([
  ['1.0', 'MAC_V1_0'],
  ['1.0.1', 'MAC_V1_0_1'],
  ['1.0.2', 'MAC_V1_0_2'],
  ['1.0.3', 'MAC_V1_0_3'],
  ['1.0.4', 'MAC_V1_0_4'],
  ['1.1', 'MAC_V1_1'],
]);

const PHY = new Map([
  ['1.0', 'PHY_V1_0'],
  ['1.0.1', 'PHY_V1_0_1'],
  ['1.0.2', 'PHY_V1_0_2_REV_A'],
  ['1.0.2a', 'PHY_V1_0_2_REV_A'],
  ['1.0.2b', 'PHY_V1_0_2_REV_B'],
  ['1.0.3', 'PHY_V1_0_3_REV_A'],
  ['1.0.3a', 'PHY_V1_0_3_REV_A'],
  ['1.1a', 'PHY_V1_1_REV_A'],
  ['1.1b', 'PHY_V1_1_REV_B'],
]);

/** `MAC_V1_0_3` gives `1.0.3`, and `RP001 1.1.0 revision B` gives `1.1b`. JSON makes 1 of an unquoted 1.0. */
function plain(text: string): string {
  return text
    .toLowerCase()
    .replace(/^(mac|phy|rp001|ts001|lorawan)?[\s_-]*v?/, '')
    .replace(/[\s_-]*(rev(ision)?)?[\s_.-]*([ab])$/, '$3')
    .replaceAll('_', '.')
    .replace(/^(1\.[01])\.0/, '$1')
    .replace(/^1$/, '1.0');
}

export const macVersionOf = (text: string): string | undefined => MAC.get(plain(text));

export function phyVersionOf(text: string): string | undefined {
  const second = /^rp0*2[\s_-]*v?1[._]0[._]([0-4])$/i.exec(text)?.[1];
  return second ? `RP002_V1_0_${second}` : PHY.get(plain(text));
}
