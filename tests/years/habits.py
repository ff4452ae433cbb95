"""What the owners of three kinds of folder do on an ordinary day.

The sizes are scaled down, but no further than keeps a file many pages long. No file is larger than
a 6% spare can rebuild, and no month's changes pass the limit, so any alarm is a false one.
"""

from tests.support import KIB


class Habits:
    """`scale` multiplies the number of files that the folder starts with."""

    def __init__(self, folder, scale):
        self.folder, self.random, self.scale = folder, folder.random, scale

    def about_every(self, days):
        return self.random.random() < 1 / days

    def long_ago(self):
        return self.random.uniform(40, 2000)

    def rename_a_folder(self, place, day):
        old = self.random.choice([each for each in self.folder.subfolders() if place in each])
        self.folder.rename(old, f"{place}/{self.random.choice('aMz')}{day}")


class Photos(Habits):
    """Weekly imports that are culled and retouched, and a catalogue that changes daily."""

    def begin(self):
        for number in range(int(400 * self.scale)):
            name = f"albums/old{number // 8}/{number}.jpg"
            self.folder.write(name, self.photo(), days_ago=self.long_ago())
        self.folder.write("catalogue.db", self.folder.size / 200)

    def photo(self):
        return self.random.uniform(64, 192) * KIB

    def live(self, day):
        folder = self.folder
        folder.edit("catalogue.db")
        if day % 7 == 1:
            for number in range(self.random.randint(2, 7)):  # a photo keeps the camera's mtime
                ago = self.random.uniform(0, 6)
                folder.write(f"albums/week{day // 7}/{number}.jpg", self.photo(), days_ago=ago)
        if self.about_every(5):
            folder.delete(folder.pick("albums", newer_than=12))
        if self.about_every(10):
            folder.edit(folder.pick("albums", newer_than=30))
        if self.about_every(21):
            folder.delete(folder.pick("albums", older_than=30))
        if self.about_every(30):
            folder.edit(folder.pick("albums", older_than=30))
        if self.about_every(30):
            self.rename_a_folder("albums", day)
        if self.about_every(200) and (name := folder.pick("albums", older_than=30)):
            folder.delete(name.rpartition("/")[0])


class Films(Habits):
    """A few large files, which come and go but never change."""

    def begin(self):
        for number in range(int(120 * self.scale)):
            name = f"films/old{number // 2}/{number}.mkv"
            self.folder.write(name, self.film(), days_ago=self.long_ago())

    def film(self):
        return self.random.uniform(200, 700) * KIB

    def live(self, day):
        folder = self.folder
        if self.about_every(12):
            folder.write(f"films/new{day // 30}/{day}.mkv", self.film())
        if self.about_every(30):
            folder.delete(folder.pick("films"))
        if self.about_every(60):
            folder.delete(folder.pick("films", newer_than=10))
        if self.about_every(30) and (name := folder.pick("films")):
            folder.rename(name, f"films/watched/{day}/film.mkv")


class Documents(Habits):
    """Many sizes. Those in hand are edited daily, and a deleted file's name is used again."""

    def begin(self):
        for number in range(int(600 * self.scale)):
            name = f"papers/old{number // 6}/{number}.odt"
            self.folder.write(name, self.document(), days_ago=self.long_ago())

    def document(self):
        return min(self.random.lognormvariate(0, 1) * 48 * KIB + 100, 400 * KIB)

    def live(self, day):
        folder = self.folder
        for _ in range(2):
            folder.edit(folder.pick("papers", newer_than=4) if self.about_every(2) else None)
        if self.about_every(2):
            folder.write(f"papers/month{day // 14}/{day}.odt", self.document())
        if self.about_every(5):
            folder.edit(folder.pick("papers", older_than=30))
        if self.about_every(10):
            folder.delete(folder.pick("papers", newer_than=30))
        if self.about_every(14):
            folder.delete(folder.pick("papers"))
        if self.about_every(20) and folder.deletions:
            name = folder.deletions[-1].name
            if name not in folder.files and folder.is_at_rest(name):
                folder.write(name, self.document())
        if self.about_every(30):
            self.rename_a_folder("papers", day)


KINDS = {"photos": Photos, "films": Films, "documents": Documents}
