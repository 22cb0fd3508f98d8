/* The machine's limit: reads each file of a list and writes it to the sink, on every core, with no
 * queue, no encoding and no look at the replies.
 *
 *   bare LIST ADDRESS PORT...   LIST has lines "path <id>", of files in wire format
 *   bare LIST                   only drops those files from the page cache
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WRITE = 1 << 18, LARGEST = 1 << 22, MOST_PEERS = 128 };

static char buffer[WRITE + LARGEST], replies[1 << 16], path[4096], id[512];
static int sockets[MOST_PEERS], peers;

static void send_to_all(size_t length) {
    for (int peer = 0; peer < peers; peer++) {
        for (size_t at = 0; at < length;) {
            ssize_t n = write(sockets[peer], buffer + at, length - at);
            if (n < 0) exit((perror("write"), 1));
            at += n;
        }
        while (recv(sockets[peer], replies, sizeof replies, MSG_DONTWAIT) > 0) {}
    }
}

static void feed(const char *name, const char *host, char **ports, long share, long shares) {
    FILE *list = fopen(name, "r");
    size_t filled = 0;
    for (int peer = 0; peer < peers; peer++) {
        struct sockaddr_in address = {AF_INET, htons(atoi(ports[peer])), {inet_addr(host)}};
        sockets[peer] = socket(AF_INET, SOCK_STREAM, 0);
        if (connect(sockets[peer], (void *)&address, sizeof address)) exit((perror("connect"), 1));
    }
    for (long line = 0; fscanf(list, "%4095s %511s", path, id) == 2; line++) {
        if (line / 64 % shares != share) continue;
        int fd = open(path, O_RDONLY);
        if (fd < 0) exit((perror(path), 1));
        if (!peers) posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
        else {
            filled += sprintf(buffer + filled, "TAKETHIS %s\r\n", id);
            filled += read(fd, buffer + filled, LARGEST - 1024);
            if (filled >= WRITE) send_to_all(filled), filled = 0;
        }
        close(fd);
    }
    send_to_all(filled);
    for (int peer = 0; peer < peers; peer++) {
        shutdown(sockets[peer], SHUT_WR);
        while (read(sockets[peer], replies, sizeof replies) > 0) {}
    }
}

int main(int argc, char **argv) {
    long shares = sysconf(_SC_NPROCESSORS_ONLN);
    int status, failed = 0;
    if (argc < 2 || (peers = argc > 3 ? argc - 3 : 0) > MOST_PEERS) return 64;
    for (long share = 0; share < shares; share++) {
        if (!fork()) return feed(argv[1], argv[2], argv + 3, share, shares), 0;
    }
    while (wait(&status) > 0) failed |= status != 0;
    return failed;
}
