/** What an ARM program needs of the CPU, by the "build attributes" of the ABI for the Arm Architecture. */

/** The type of their ELF section. */
export const ARM_ATTRIBUTES = 0x70000003;

const VENDOR = 'aeabi\0';
/** The format's version (1), the length (4), the vendor, Tag_File (1) and its length (4). */
const FIRST_ATTRIBUTE = 5 + VENDOR.length + 5;
const Tag = { CpuRawName: 4, CpuName: 5, FpArch: 10, AdvancedSimdArch: 12, Conformance: 67 };
/** The values of Tag_FP_arch that VFPv3-D16 can run: none, VFPv1, VFPv2 and itself. */
const WITHIN_VFPV3_D16 = [0, 1, 2, 4];

/** Whether the program runs on VFPv3-D16. False also where it has no attributes. */
export function fitsD16(section: Buffer | undefined): boolean {
  if (section?.toString('latin1', 5, 5 + VENDOR.length) !== VENDOR) return false;
  const values = numericAttributes(section.subarray(FIRST_ATTRIBUTE));
  const hasNeon = (values.get(Tag.AdvancedSimdArch) ?? 0) !== 0;
  return !hasNeon && WITHIN_VFPV3_D16.includes(values.get(Tag.FpArch) ?? 0);
}

/** Reads the attributes up to Tag_Advanced_SIMD_arch, whose tags and values take one byte each. */
function numericAttributes(bytes: Buffer): Map<number, number> {
  const values = new Map<number, number>();
  let at = 0;
  while (at < bytes.length) {
    const tag = bytes[at++];
    if (tag === Tag.CpuRawName || tag === Tag.CpuName || tag === Tag.Conformance) {
      const end = bytes.indexOf(0, at);
      at = end < 0 ? bytes.length : end + 1;
    } else if (tag > Tag.AdvancedSimdArch) {
      break;
    } else {
      values.set(tag, bytes[at++]);
    }
  }
  return values;
}
