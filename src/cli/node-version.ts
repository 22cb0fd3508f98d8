/** Why this release of Node cannot run newspump, if it cannot. These are the ones that can require an ES module. */
export function nodeVersionFault(version: string, path: string): string | undefined {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  if (major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19)) return undefined;
  return `${path} is Node ${version}, but newspump needs Node 20.19 or a later 20, or 22.12 or later`;
}
