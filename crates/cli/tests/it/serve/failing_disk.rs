//! A disk that fails under the page cache.

use super::{Finally, Server, shell};

#[test]
#[ignore = "needs root, and a loop device"]
fn what_a_restart_shows_after_a_failed_sync_is_what_the_disk_holds() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    // A thin disk, whose writes to new places fail while the tmpfs under it is full.
    shell(
        folder,
        "mkdir thin disk; mount -t tmpfs -o size=32m tmpfs thin; truncate -s 64M thin/disk
         mkfs.ext4 -q -b 4096 -O ^has_journal -E nodiscard thin/disk; mount -o loop thin/disk disk",
    );
    let _mounted = Finally(folder, "umount disk; umount thin");
    let stack = "version = 1\ndevice.d = { kind = 'file', path = 'disk/a.img', size = '8MiB' }";
    std::fs::write(folder.join("stack.toml"), stack).unwrap();
    let server = Server::start(folder);
    let mut client = server.client();
    shell(folder, "sync -f disk; ! cat /dev/zero > thin/filler");
    client.write(0, &[7; 1 << 20]).unwrap();
    assert!(client.flush().is_err());
    drop(server);
    shell(folder, "rm thin/filler");

    let server = Server::start(folder);
    let shown = server.client().read(0, 1 << 20).unwrap();
    server.client().flush().unwrap();
    drop(server);
    shell(folder, "umount disk; mount -o loop thin/disk disk");
    assert!(Server::start(folder).client().read(0, 1 << 20).unwrap() == shown);
}
