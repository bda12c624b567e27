"""What a user's hands and eyes do in the QGIS desktop. Nothing here keeps a window alive."""

import gc
import os
import time

from qgis.PyQt.QtCore import QCoreApplication, QEvent, QPoint, Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication, QGroupBox, QLabel, QLineEdit, QMessageBox, QPushButton, QTextEdit, QWidget
from qgis.utils import iface

triggered = set()


def wait_until(condition, seconds=240, complaint=lambda: "nothing happened"):
    deadline = time.monotonic() + seconds
    while True:
        QCoreApplication.processEvents()
        if condition():
            return
        assert time.monotonic() < deadline, complaint()
        time.sleep(0.01)


def settle():
    QCoreApplication.processEvents()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()


def entries(menu=None, path=()):
    """Each action under Plugins ▸ GeoSmooth, by the titles that lead to it."""
    menu = menu or next(each.menu() for each in iface.pluginMenu().actions() if each.text() == "GeoSmooth")
    found = {}
    for action in menu.actions():
        if action.menu():
            found.update(entries(action.menu(), (*path, action.text())))
        elif not action.isSeparator():
            found[(*path, action.text())] = action
    return found


def windows():
    return [each for each in QApplication.topLevelWidgets() if each.isVisible() and each is not iface.mainWindow()]


def choose(path):
    """Trigger a menu entry, and return the window that it opened, if any."""
    assert not windows()
    entries()[path].trigger()
    triggered.add(path)
    settle()
    return next(iter(windows()), None)


def close(window):
    picture(window, window.windowTitle())
    window.close()
    settle()


def button(window, text):
    shown = (each for each in window.findChildren(QPushButton) if each.isVisible())
    return next((each for each in shown if each.text().replace("&", "").startswith(text)), None)


def _from_the_top(dialog, kind):
    shown = (each for each in dialog.findChildren(QWidget) if each.inherits(kind) and each.isVisible())
    return sorted(shown, key=lambda each: each.mapTo(dialog, QPoint()).y())


def pick_field(dialog, name):
    """In the first menu that offers it."""
    dialog.showParameters()
    offers = [(menu, row) for menu in _from_the_top(dialog, "QComboBox") for row in range(menu.count())]
    menu, row = next((menu, row) for menu, row in offers if menu.itemText(row) == name)
    menu.setCurrentIndex(row)
    menu.activated.emit(row)


def _under(dialog, label, kind):
    """The first widget of a kind under a label. A folded group is opened if the label is in it."""
    dialog.showParameters()
    text = next(each for each in dialog.findChildren(QLabel) if each.text().startswith(label))
    for group in dialog.findChildren(QGroupBox):
        if group.isAncestorOf(text) and not text.isVisible():
            group.setProperty("collapsed", False)
    settle()
    top = text.mapTo(dialog, QPoint()).y()
    column = text.parentWidget()
    return next(
        each
        for each in _from_the_top(dialog, kind)
        if column.isAncestorOf(each) and each.mapTo(dialog, QPoint()).y() > top
    )


def pick(dialog, label, text):
    menu = _under(dialog, label, "QComboBox")
    row = next(row for row in range(menu.count()) if menu.itemText(row).startswith(text))
    menu.setCurrentIndex(row)
    menu.activated.emit(row)


def pick_several(dialog, label, *texts):
    _under(dialog, label, "QToolButton").click()
    settle()
    (choices,) = (each.model() for each in _from_the_top(dialog, "QListView"))
    for row in range(choices.rowCount()):
        state = Qt.CheckState.Checked if choices.index(row, 0).data() in texts else Qt.CheckState.Unchecked
        choices.setData(choices.index(row, 0), state, Qt.ItemDataRole.CheckStateRole)
    button(dialog, "OK").click()
    settle()


def type_number(dialog, label, number):
    box = _under(dialog, label, "QAbstractSpinBox")
    box.findChild(QLineEdit).setText(str(number))
    box.interpretText()


def tick(dialog, label):
    dialog.showParameters()
    next(each for each in _from_the_top(dialog, "QCheckBox") if each.text().startswith(label)).click()


def type_output(dialog, label, path):
    """Into the box under a label, and tick the box under that, which loads the result."""
    box = _under(dialog, label, "QLineEdit")
    box.setText(str(path))
    box.textEdited.emit(str(path))
    _under(dialog, label, "QCheckBox").setChecked(True)


def press_run(dialog):
    run = next(each for each in dialog.findChildren(QPushButton) if each.text().replace("&", "") == "Run")
    # Found once: a search holds Python's lock, and searching while we wait makes the run several times as slow.
    log, closing = dialog.findChild(QTextEdit, "txtLog"), button(dialog, "Close")
    log.clear()
    settle()
    dialog.showParameters()
    picture(dialog, "filled in")
    run.click()
    wait_until(log.toPlainText, 5)
    wait_until(lambda: closing.isEnabled() and "Execution" in log.toPlainText())
    assert "Execution completed" in log.toPlainText(), log.toPlainText()
    settle()
    return log.toPlainText()


def press_for_a_modal_window(pressed):
    """The class of the window that a button opens. It is closed again."""
    opened = []

    def look():
        opened.extend(each.metaObject().className() for each in windows())
        for each in windows():
            each.close()

    QTimer.singleShot(300, look)
    pressed.click()
    wait_until(lambda: opened, 5)
    settle()
    return opened


def dismiss_messages(texts):
    for box in windows():
        if isinstance(box, QMessageBox):
            texts.append(box.text())
            box.reject()


def picture(widget, name):
    if folder := os.environ.get("GEOSMOOTH_PICTURES"):
        widget.grab().save(os.path.join(folder, f"{len(os.listdir(folder)):02} {name.replace('/', ' ')}.png"))


def canvas_colours(fewest=2, unlike=None):
    """The colour at each point of a lattice over the canvas, once it shows so many and is ``unlike`` an earlier one."""
    canvas, colours = iface.mapCanvas(), []

    def is_drawn():
        if canvas.isDrawing():
            return False
        image = canvas.grab().toImage()
        colours[:] = (image.pixel(x, y) for x in range(5, image.width(), 4) for y in range(45, image.height() - 5, 4))
        return len(set(colours)) >= fewest and colours != unlike

    def complaint():
        picture(iface.mainWindow(), "failed canvas")
        state = {"drawing": canvas.isDrawing(), "frozen": canvas.isFrozen(), "unchanged": colours == unlike}
        layers = [(each.name(), each.isValid()) for each in canvas.layers()]
        return f"{len(set(colours))} colours in {canvas.extent().toString(0)} of {canvas.size()}; {state}; {layers}"

    wait_until(is_drawn, 30, complaint)
    picture(iface.mainWindow(), "canvas")
    return colours
